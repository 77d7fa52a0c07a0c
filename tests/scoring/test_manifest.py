import pytest

from ptorch_ptf.scoring.manifest import read_manifest

CLEAN = "reference,test,score\nref/été.png,out/été 1.jpg,4.5\n"


@pytest.fixture
def manifest(tmp_path):
    for name in ("ref/été.png", "out/été 1.jpg"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    return tmp_path / "pairs.csv"


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace("4.5", "4,5")).encode(),
        ("My study, round 2,,\n\n" + CLEAN.replace("\n", "\n,,\n\n")).encode(),
        CLEAN.replace("/", "\\").encode(),
        CLEAN.replace("ref/", "C:\\My files\\ref\\").replace("out/", "D:\\out\\").encode(),
        CLEAN.replace("é", "e\u0301").encode(),
        CLEAN.replace(" ", "\u00a0").encode(),
        CLEAN.split("\n")[1].encode(),
        ' Score , "Distorted", REF\n4.5, "out/été 1.jpg", ref/été.png '.encode(),
    ],
)
def test_every_spelling_gives_the_same_pair(manifest, content):
    manifest.write_bytes(content)
    (entry,) = read_manifest(manifest)
    assert entry.reference.samefile(manifest.parent / "ref/été.png")
    assert entry.test.samefile(manifest.parent / "out/été 1.jpg")
    assert entry.number("score") == 4.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "columns named reference and test"),
        (b"after,before\nb.png,a.png", "columns named reference and test"),
        (b"reference,test\n", "no pairs under its header"),
        (b"ref,original,test\na.png,b.png,c.png", "two columns"),
        (b"PK\x03\x04", "workbook"),
        (b"reference,test,score\n\na.png,b.png,good", "line 3: score is 'good'"),
        (b"reference,test,score\na.png,b.png,4,5", "line 2: .* more cells than the header"),
    ],
)
def test_what_cannot_be_understood_is_refused(manifest, content, message):
    manifest.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_manifest(manifest)[0].number("score")
