// A series' seasonal subplots, and its test for a volatile season in words (Tripodis 2006, 3.3).

const seasonNames = (seasons) => seasons.map((season) => INDEX.seasons[season - 1]).join(", ");
const seasonWord = () => (INDEX.frequency === 4 ? "quarter" : "month");

// The model's components, or for a series without a model what its published figures imply.
function seasonalParts(detail, line) {
  if (detail.lines["components.seasonal"]) {
    const [seasonal, irregular] = [line("components.seasonal"), line("components.irregular")];
    return { seasonal, both: seasonal.map((v, t) => v + irregular[t]), logs: detail.models[0]?.transform === "log", name: "Seasonal" };
  }
  const [estimate, adjusted, trend] = ["estimate", "seasonally_adjusted", "trend"].map((key) => line(`published.${key}`));
  const logs = ![estimate, adjusted, trend].flat().some((value) => value <= 0);
  const above = (base) => estimate.map((v, t) => (logs ? Math.log(v / base[t]) : v - base[t]));
  return { seasonal: above(adjusted), both: above(trend), logs, name: "Seasonal and calendar" };
}

// Each panel is centred on its own mean, or one deep trough would flatten the movement in them all.
function seasonalSubplots(detail, line) {
  const { seasonal, both, logs, name } = seasonalParts(detail, line);
  const marked = new Set((detail.seasons.own ?? []).flatMap(([, , seasons]) => seasons));
  if (!both.some(Number.isFinite) || !(marked.size || seasonal.some(Boolean))) return null;
  const periods = INDEX.periods.slice(detail.start, detail.start + detail.length);
  const [first, last] = [periods[0], periods.at(-1)].map((period) => +period.slice(0, 4));
  const panels = INDEX.seasons.map((_, at) => {
    const times = [...periods.keys()].filter((t) => +periods[t].slice(5).replace("Q", "") === at + 1);
    const known = times.map((t) => seasonal[t]).filter(Number.isFinite);
    const mean = known.reduce((a, b) => a + b, 0) / known.length;
    const across = (t) => at + 0.08 + (0.84 * (+periods[t].slice(0, 4) - first)) / (last - first || 1);
    const points = (values) => [...times.map((t) => [across(t), values[t] - mean]), [NaN]];
    return { mark: [at, `${INDEX.seasons[at].slice(0, 3)} ${format(mean, 2)}`], seasonal: points(seasonal), both: points(both) };
  });
  const layers = [
    { label: "Has its own variance", style: "highlight", points: [...marked].flatMap((season) => [[season - 1], [season], [NaN]]) },
    { label: name, style: "seasonal", points: panels.flatMap((panel) => panel.seasonal) },
    { label: "With the irregular", style: "irregular", points: panels.flatMap((panel) => panel.both) },
  ];
  const axis = { ends: [0, panels.length], marks: panels.map((panel) => panel.mark) };
  return chart(`Seasonal subplots${logs ? ", in logs" : ""}`, layers, axis, { width: 1000, note: `Each panel runs from ${first} to ${last}, about the mean that is given under it.` });
}

function seasonVerdict(detail, purpose) {
  const own = detail.seasons.own?.find(([of]) => of === purpose);
  const tests = detail.seasons[purpose] ?? [];
  const chosen = tests.filter((test) => test.at(-1));
  const best = (chosen.length ? chosen : tests).reduce((a, b) => (a && a[4] <= b[4] ? a : b), null);
  if (!own && !best) return null;
  const chance = (p) => (p < 0.001 ? "p < 0.001" : `p = ${format(p, 2)}`);
  const evidence = best && `${best[2] ? `likelihood ratio ${format(best[3], 3)}` : "by a quick screen"}; ${chance(best[5])}, allowing for all that was tried`;
  if (!own) return `no ${seasonWord()} has its own variance. The nearest was the ${best[0]} in ${seasonNames(best[1])} (${evidence}).`;
  const [, variances, seasons] = own;
  const meanings = {
    seasonal: "its seasonal effect changes from year to year at its own pace, and the other seasons make up the difference",
    irregular: "its one-off movements differ in size, and stay in the adjusted series",
    level: "the trend's steps differ in size",
    slope: "the trend's turns differ in size",
  };
  const finding = `${seasons.length > 1 ? "each of " : ""}${seasonNames(seasons)} has its own ${variances.join(" and ")} variance: ${variances.map((it) => meanings[it]).join("; ")}.`;
  if (!best) return `${finding} It was not tested again in this release.`;
  return `${finding} The evidence${chosen.length > 1 ? ` for ${seasonNames(best[1])}` : ""} is ${best[5] < 0.05 ? "" : "not "}significant at 5% (${evidence}).`;
}

function seasonSection(detail, line) {
  const purposes = ["signal", "seasonal adjustment"];
  const fitted = purposes.flatMap((purpose) => (detail.seasons[purpose] ?? []).filter((test) => test[2]).map((test) => [purpose, test]));
  const sizes = detail.seasons.sizes ?? [];
  const variances = [...new Set(sizes.map(([variance]) => variance))];
  const deviation = (variance, at) => Math.sqrt(sizes.find(([of, season]) => of === variance && season === at + 1)[2]);
  const deviations = table(["Shocks' standard deviation", ...INDEX.seasons.map((name) => name.slice(0, 3))], variances.map((variance) => [variance, ...INDEX.seasons.map((_, at) => +deviation(variance, at).toPrecision(2))]));
  const tried = table(["Model", "Variance", "Season", "Likelihood ratio", "p", "Adjusted p", "Chosen"], fitted.map(([purpose, [variance, seasons, , ratio, p, adjusted, chosen]]) => [purpose, variance, seasonNames(seasons), ratio, p, adjusted, chosen ? "yes" : ""]));
  const tables = [deviations, tried].map((it) => it && make("div", { class: "wide" }, it));
  const verdicts = purposes.map((purpose) => seasonVerdict(detail, purpose));
  const notes = verdicts[0] && verdicts[0] === verdicts[1] ? [`In the models for the signal and the seasonal adjustment, ${verdicts[0]}`] : verdicts.map((verdict, at) => verdict && `In the model for the ${purposes[at]}, ${verdict}`);
  return section("Seasons", notes, [seasonalSubplots(detail, line), ...tables]);
}
