"""The adaptive codec behind the codec interface."""

from dataclasses import replace

from torch import Tensor

from ptorch_ptf.codecs.adaptive import syntax
from ptorch_ptf.codecs.adaptive.hontsch_karam import HontschKaramCoder
from ptorch_ptf.codecs.adaptive.optimised import OptimisedCoder
from ptorch_ptf.codecs.adaptive.second_syntax import SecondBitstream
from ptorch_ptf.codecs.base import ContainerCodec, Options
from ptorch_ptf.codecs.coder import Coder
from ptorch_ptf.codecs.original import Original
from ptorch_ptf.codecs.planes import to_pixels
from ptorch_ptf.io.formats.container import Contents
from ptorch_ptf.models import HontschKaram, Model


class Adaptive(ContainerCodec):
    """Subband coding with locally adaptive quantization.

    Höntsch and Karam's model selects their paper's encoder, which works in the model's own
    transform. Any other model selects the rate-distortion optimised encoder.
    """

    def adapt_model(self, model: Model, options: Options) -> Model:
        if isinstance(model, HontschKaram) and options.transform is not None:
            return replace(model, transform=syntax.TRANSFORMS[options.transform])
        return model

    def coder(self, original: Original, options: Options) -> Coder:
        image, evaluator = original.image, original.evaluator
        model = evaluator.model
        if not isinstance(model, HontschKaram):
            return OptimisedCoder(image, evaluator, options.transform or "wavelet")
        for name, transform in syntax.TRANSFORMS.items():
            if repr(transform) == repr(model.transform):
                return HontschKaramCoder(image, evaluator, name)
        raise ValueError(
            f"The format has no place for {model.transform}. "
            f"Set transform to one of: {', '.join(syntax.TRANSFORMS)}."
        )

    def decode_payload(self, contents: Contents) -> Tensor:
        is_second = contents.syntax == SecondBitstream.syntax
        bitstream = (SecondBitstream if is_second else syntax.Bitstream).reading(contents)
        return to_pixels(bitstream.read(), bitstream.header.matrix())
