// From the answers to the statistics, the table and the CSV files.
"use strict";

const SIGNIFICANCE = 0.05;
const SMALLEST_P = 1e-300;

// The chance of at least `correct` heads in `trials` tosses of a fair coin. The terms are built
// as logarithms, since 2 ** -trials underflows in a long session.
function binomialTail(correct, trials) {
  if (correct === 0) return 1;
  let sum = 0, logTerm = -trials * Math.LN2;
  for (let heads = trials; heads >= correct; heads--) {
    sum += Math.exp(logTerm);
    logTerm += Math.log(heads / (trials - heads + 1));
  }
  return Math.min(sum, 1);
}

const predictedShare = probability => 0.5 + probability / 2;
const isCorrect = trial => trial.answer === trial.side;
const percent = share => `${(100 * share).toFixed(1)}%`;
const formatP = p => p < SMALLEST_P ? `< ${SMALLEST_P}`
                   : p < 0.001 ? p.toExponential(2) : p.toPrecision(3);

// The keys are the columns of the CSV.
function summarise(answered) {
  const trials = answered.length, correct = answered.filter(isCorrect).length;
  const probability = answered.reduce((sum, {pair}) => sum + pair.probability, 0) / trials;
  return {
    trials,
    correct,
    share_correct: correct / trials,
    p_value: binomialTail(correct, trials),
    peak: answered.reduce((highest, {pair}) => Math.max(highest, pair.peak), 0),
    probability,
    predicted_share: predictedShare(probability),
  };
}

function addRow(section, name, score, note) {
  const row = section.insertRow();
  const cells = [
    name, `${score.correct} of ${score.trials}`, percent(score.share_correct),
    formatP(score.p_value), score.peak.toFixed(2), percent(score.probability),
    percent(score.predicted_share), note,
  ];
  for (const text of cells) row.insertCell().textContent = text;
}

function saveCsv(name, records) {
  const DIGITS = 9, BYTE_ORDER_MARK = "\ufeff";  // Without the mark, Excel misreads UTF-8.
  const cell = value => typeof value === "string" ? `"${value.replaceAll('"', '""')}"`
                                                  : Number(value.toPrecision(DIGITS));
  const lines = [Object.keys(records[0]), ...records.map(row => Object.values(row).map(cell))];
  const text = BYTE_ORDER_MARK + lines.map(line => line.join(",") + "\n").join("");
  const href = URL.createObjectURL(new Blob([text], {type: "text/csv"}));
  Object.assign(document.createElement("a"), {href, download: name}).click();
  onbeforeunload = null;
}

function showResults(experiment, mode, answered) {
  const {model, ppd, peakLuminance} = experiment;
  const conditions = {mode, model, ppd, peak_luminance: peakLuminance};
  const names = ({csvNames: [reference, test]}) => ({reference, test});
  const table = document.querySelector("table"), records = [];
  for (const pair of experiment.pairs) {
    const own = answered.filter(trial => trial.pair === pair);
    if (own.length === 0) continue;
    const score = summarise(own);
    addRow(table.tBodies[0], pair.name, score, pair.note);
    records.push({...names(pair), ...score, ...conditions, note: pair.note});
  }
  const all = summarise(answered);
  addRow(table.tFoot, "All pairs", all, "");
  records.push({reference: "", test: "all", ...all, ...conditions, note: ""});

  byId("conditions").textContent = `${model} at ${ppd} ppd and ${peakLuminance} cd/m²`;
  byId("verdict").textContent =
    `Over all pairs, you were right in ${all.correct} of ${all.trials} ${mode} trials. `
    + (all.p_value < SIGNIFICANCE
      ? `That is better than guessing (p < ${SIGNIFICANCE}).`
      : "Guessing could explain that total. It does not prove that the images look the same: "
        + "a single pair, or more trials, may still show a difference.");
  byId("save-results").onclick = () => saveCsv("trial-results.csv", records);
  byId("save-answers").onclick = () => saveCsv("trial-answers.csv", answered.map((trial, index) => ({
    trial: index + 1,
    ...names(trial.pair),
    test_side: trial.side,
    answer: trial.answer,
    correct: Number(isCorrect(trial)),
    seconds: Math.round(trial.milliseconds) / 1000,
    panel_width: trial.size[0],
    panel_height: trial.size[1],
    peak: trial.pair.peak,
    probability: trial.pair.probability,
    predicted_share: predictedShare(trial.pair.probability),
    ...conditions,
  })));
}
