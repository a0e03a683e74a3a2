// The page of each series, rate and ratio, drawn on demand from the embedded figures.

const INDEX = JSON.parse(document.getElementById("index").textContent);
const Z = 1.959964;
const PAGES = [...INDEX.series, ...INDEX.quotients];
const NAMED = new Map(PAGES.map((page) => [page.name, page]).reverse());
const RECENT = 13;

const relvariance = (shape) => (y, b) => y * Math.sqrt(shape(y, b));
const VARIANCE_FUNCTIONS = {
  "constant-cv": (y, b) => b[0] * y,
  "constant-se": (y, b) => b[0],
  relvariance: relvariance((y, b) => b[0] + b[1] / y),
  "relvariance-quadratic": relvariance((y, b) => b[0] + b[1] / y + b[2] / y ** 2),
  inverse: relvariance((y, b) => 1 / (b[0] + b[1] * y)),
  "inverse-quadratic": relvariance((y, b) => 1 / (b[0] + b[1] * y + b[2] * y ** 2)),
  "log-linear": relvariance((y, b) => Math.exp(b[0]) * y ** b[1]),
  "se-quadratic": (y, b) => b[0] + b[1] * y + b[2] * y ** 2,
  "se-square": (y, b) => b[0] + b[2] * y ** 2,
};

function table(headings, rows) {
  if (!rows.length) return null;
  const kind = (at) => ({ class: rows.some((row) => typeof row[at] === "number" || row[at]?.className === "figure") ? "number" : "" });
  const cell = (value, at) => make("td", kind(at), value instanceof Node ? value : format(value));
  const head = make("thead", {}, make("tr", {}, headings.map((heading, at) => make("th", kind(at), heading))));
  return make("table", {}, head, make("tbody", {}, rows.map((row) => make("tr", {}, row.map(cell)))));
}

// A link goes by name, so that it opens the same series in any release.
const link = (name) => make("a", { href: `#series-${encodeURIComponent(name)}`, class: "name" }, NAMED.get(name)?.title ?? name);

// A column's figures have the same decimals, so that their digits line up.
const figure = (value, decimals) => make("span", { class: "figure" }, Number.isFinite(value) ? value.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals }) : "");

function movement(found) {
  if (!found) return "";
  return make("span", {}, found.text, " ", found.verdict === "significant" ? make("b", {}, found.verdict) : make("span", { class: "quiet" }, found.verdict));
}

// Abramowitz and Stegun's 26.2.23, which is close enough for a plot.
function normalQuantile(p) {
  const t = Math.sqrt(-2 * Math.log(Math.min(p, 1 - p)));
  const size = t - (2.515517 + t * (0.802853 + t * 0.010328)) / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)));
  return p < 0.5 ? -size : size;
}

// The tools for drawing one series over its last `years`, or over all of them.
function canvas(detail, years) {
  const from = years ? Math.max(detail.length - years * INDEX.frequency, 0) : 0;
  const line = (key) => {
    const [unit, counts] = detail.lines[key] ?? [1, Array(detail.length).fill(null)];
    return counts.map((count) => (count === null ? NaN : count * unit));
  };
  const timed = (values) => values.map((value, t) => [t, value].flat()).slice(from);
  const axis = periodAxis(INDEX.periods.slice(detail.start + from, detail.start + detail.length), from);
  return {
    line,
    layer: (label, style, values) => ({ label, style, points: timed(typeof values === "string" ? line(values) : values) }),
    band: (key, errors) => {
      const se = line(errors);
      return { label: "95%", style: "interval", points: timed(line(key).map((v, t) => [v - Z * se[t], v + Z * se[t]])) };
    },
    steps: (label, height) => ({
      label,
      style: "benchmark",
      points: detail.benchmarks
        .filter((it) => it.last >= from)
        .flatMap((it) => [[Math.max(it.first - 0.3, from), height(it)], [it.last + 0.3, height(it)], [NaN, NaN]]),
    }),
    plot: (title, ...layers) => chart(title, layers, axis),
  };
}

function figureCharts(detail, { line, layer, band, steps, plot }) {
  const survey = line("standard_errors.value");
  const positive = !survey.some((value) => value <= 0);
  const growth = (values) => values.map((v, t) => (positive ? 100 * (v / values[t - 1] - 1) : v - values[t - 1]));
  const marked = detail.benchmarks.length > 0;
  const outliers = (effects, values) => {
    const periods = new Set(effects.map((it) => it.period));
    return layer("Outlier", "outlier", values.map((v, t) => (periods.has(INDEX.periods[detail.start + t]) ? v : NaN)));
  };
  return [
    plot("Published estimate", band("published.estimate", "published.se"), layer("Estimate", "estimate", "published.estimate")),
    plot("Seasonally adjusted", band("published.seasonally_adjusted", "published.seasonally_adjusted_se"), layer("Adjusted", "adjusted", "published.seasonally_adjusted"), layer("Trend", "trend", "published.trend"), outliers(detail.adjustment_regression_effects, line("published.seasonally_adjusted"))),
    plot("Survey and signal", band("signal.value", "signal.se"), layer("Signal", "estimate", "signal.value"), ...(detail.lines["joint_models.value"] ? [layer("Joint model", "comparison", "joint_models.value")] : []), layer("Survey", "survey", survey), outliers(detail.regression_effects, survey)),
    detail.lines["shared_components.value"] ? plot("Movement that its parts share, in logs", layer("", "trend", "shared_components.value")) : null,
    marked ? plot("Benchmarked", band("benchmarked.value", "benchmarked.se"), layer("Benchmarked", "estimate", "benchmarked.value"), steps("Benchmark, per period", (it) => it.benchmark / (it.kind === "flow" ? it.last - it.first + 1 : 1))) : null,
    marked && positive ? plot("Benchmark-to-indicator ratio", layer("Benchmarked / survey", "estimate", line("benchmarked.value").map((v, t) => v / survey[t])), steps("Benchmark / survey", (it) => it.benchmark / it.before)) : null,
    plot(positive ? "Growth on the period before, %" : "Change on the period before", layer("Published", "estimate", growth(line("published.estimate"))), layer("Survey", "survey", growth(survey))),
  ];
}

function errorCharts(detail, { line, layer, plot }) {
  const [sizes, se, imputed] = ["value", "se", "imputed"].map((key) => line(`standard_errors.${key}`));
  const scatter = (wanted) => sizes.map((y, t) => [Math.abs(y), imputed[t] === wanted ? se[t] : NaN]);
  const fit = detail.variance_functions[0];
  const curve = VARIANCE_FUNCTIONS[fit?.form];
  const grid = sizes.filter(Number.isFinite).map(Math.abs).sort((a, b) => a - b);
  return [
    plot("Standard error at each stage", layer("Survey", "survey", se), layer("Signal", "comparison", "signal.se"), layer("Benchmarked", "variant1", "benchmarked.se"), layer("Published", "estimate", "published.se")),
    detail.lines["binding_costs.nonbinding_se"] ? plot("Standard error: the cost of binding", layer("Binding", "estimate", "benchmarked.se"), layer("Non-binding", "comparison", "binding_costs.nonbinding_se")) : null,
    chart("Variance function: standard error against estimate", [
      { label: "Given", style: "survey", points: scatter(0) },
      { label: "Imputed", style: "imputed", points: scatter(1) },
      curve && { label: fit.form, style: "comparison", points: grid.map((y) => [y, curve(y, [fit.b0, fit.b1, fit.b2])]) },
    ]),
  ];
}

function residualCharts(detail, { line, layer, plot }) {
  const residuals = line("residuals.innovation");
  const present = residuals.filter(Number.isFinite);
  const count = present.length;
  if (count < 8) return [];
  const mean = present.reduce((a, b) => a + b) / count;
  const centred = residuals.map((v) => (Number.isFinite(v) ? v - mean : 0));
  const product = (lag) => centred.reduce((sum, v, t) => sum + (t >= lag ? v * centred[t - lag] : 0), 0);
  const lags = Array.from({ length: Math.min(2 * INDEX.frequency, count - 1) }, (_, at) => at + 1);
  const quantiles = present.map((_, at) => normalQuantile((at + 0.5) / count));
  const deviation = Math.sqrt(product(0) / (count - 1));
  let [sum, seen] = [0, 0];
  const running = residuals.map((v) => (Number.isFinite(v) ? [(sum += v / deviation), 0.948 * Math.sqrt(count) * (1 + (2 * ++seen) / count)] : [NaN, NaN]));
  return [
    plot("Standardised one-step errors", layer("", "difference", residuals)),
    chart("Normal Q-Q plot", [
      { style: "comparison", points: quantiles.map((q) => [q, q]) },
      { style: "irregular", points: present.sort((a, b) => a - b).map((v, at) => [quantiles[at], v]) },
    ]),
    chart("Autocorrelation by lag", [
      { label: "95% under independence", style: "interval", points: [0, lags.length].map((lag) => [lag, -Z / Math.sqrt(count), Z / Math.sqrt(count)]) },
      { style: "difference", points: lags.map((lag) => [lag, product(lag) / product(0)]) },
    ]),
    plot("CUSUM", layer("5% limits", "interval", running.map(([, limit]) => [-limit, limit])), layer("", "statistic", running.map(([total]) => total))),
  ];
}

function modelTables(detail) {
  const model = detail.models[0];
  if (!model) return [];
  const form = ["transform", "trend", "seasonal", "calendar", "error_ar", "error_source", "policy", "loglikelihood", "aic"];
  const variances = ["irregular", "level", "slope", "seasonal"].filter((name) => model[`${name}_variance`] !== null);
  return [
    table(["Form", ""], form.map((key) => [key.replace("_", " "), format(model[key]) || "none"])),
    table(["Variance", "Estimate", "Standard error"], variances.map((name) => [name, model[`${name}_variance`], model[`${name}_variance_se`]])),
    table(["Effect", "Coefficient", "Standard error"], detail.regression_effects.filter((it) => !it.period).map((it) => [[it.kind, it.name].filter(Boolean).join(" "), it.coefficient, it.se])),
    table(["Test of its errors for", "Statistic", "p"], detail.diagnostics.map((it) => [INDEX.faults[it.test] ?? it.test, it.statistic, it.p_value])),
  ];
}

function recentTable(detail, { line }) {
  const summed = "summed_survey.value" in detail.lines;
  const columns = [
    [summed ? "Survey's parts, summed" : "Survey's own", summed ? "summed_survey.value" : "standard_errors.value"],
    ["Standard error", "standard_errors.se"],
    ["Our estimate", "published.estimate"],
    ["Standard error", "published.se"],
    ["Adjusted", "published.seasonally_adjusted"],
    ["Standard error", "published.seasonally_adjusted_se"],
    ["From the survey", "adjusted_errors.survey_se"],
    ["From the seasonal", "adjusted_errors.seasonal_se"],
    ["Trend", "published.trend"],
  ].filter(([, key]) => key in detail.lines);
  // The levels have five digits of the estimate. No column has more decimals than were embedded.
  const embedded = (key) => -Math.round(Math.log10(detail.lines[key][0]));
  const decimals = (key) => Math.min(Math.max(Math.min(embedded(key), embedded("published.estimate") - 1), 0), 20);
  const first = detail.length - detail.flags.length;
  const cells = columns.map(([, key]) => line(key).slice(first).map((value) => figure(value, decimals(key))));
  const rows = detail.flags.map((flags, at) => [make("span", { class: "period" }, INDEX.periods[detail.start + first + at]), ...cells.map((column) => column[at]), flags?.replaceAll(" ", ", ").replaceAll("_", "\u00a0")]);
  return make("div", { class: "wide" }, table(["Period", ...columns.map(([heading]) => heading), "Flags"], rows.reverse()));
}

const latestOf = (shown, total) => total > shown && `The latest ${shown} of ${format(total)} periods.`;

function excerpt([name, rows]) {
  const [title, note, headings] = INDEX.tables[name];
  return make("div", {}, make("h3", {}, title), note ? make("p", { class: "quiet" }, note) : null, table(headings, rows.map(([period, ...cells]) => [make("span", { class: "period" }, period), ...cells])));
}

function outlierTable(title, model, effects) {
  const size = (it) => (model?.transform === "log" ? `${(100 * Math.expm1(it.coefficient)).toLocaleString("en", { maximumFractionDigits: 1, signDisplay: "always" })}%` : format(it.coefficient));
  const dated = effects.filter((it) => it.period && it.coefficient !== null && it.kind !== "seasonal-break").sort((a, b) => b.period.localeCompare(a.period));
  return table([title, "Kind", "Size"], dated.map((it) => [it.period, it.kind.replace("-", " "), size(it)]));
}

function adjustmentSection(detail, { line, layer, plot }) {
  const [quality, x13] = [detail.adjustment_quality[0], detail.x13_models[0]];
  if (!quality) return [];
  const effects = detail.adjustment_regression_effects.filter((it) => !it.period);
  const tests = [
    ["Seasonality left, QS", quality.qs, quality.qs_p_value],
    ["Seasonality left, F", quality.seasonality_f, quality.seasonality_p_value],
    ["Trading days left, F", quality.trading_day_f, quality.trading_day_p_value],
    ["Seasonal peaks", quality.seasonal_peaks, null],
    ["Trading-day peaks", quality.trading_day_peaks, null],
    ["M7", quality.m7, null],
    ["Share of outliers", quality.outlier_share, null],
  ];
  return section("Seasonal adjustment", [`Method: ${quality.method}${x13 ? `, with the model ${x13.arima}` : ""}. Graded ${quality.grade}${quality.reason && `: ${quality.reason}`}.`], [
    effects.length && line("calendar_adjusted.value").some(Number.isFinite) ? plot("Calendar adjusted", layer("Estimate", "estimate", "published.estimate"), layer("Calendar adjusted", "comparison", "calendar_adjusted.value")) : null,
    table(["Test", "Statistic", "p"], tests.filter((it) => it[1] !== null)),
    table(["Calendar effect", "Coefficient", "Standard error"], effects.map((it) => [[it.kind, it.name].filter(Boolean).join(" "), it.coefficient, it.se])),
    table(["Factors ahead", "Seasonal", "Calendar"], detail.ahead.filter((it) => it[1] !== null)),
  ]);
}

function covariateSection(detail, { line, layer, band, plot }) {
  const prefix = "moved.covariate.";
  const added = Object.keys(detail.lines).filter((key) => key.startsWith(prefix));
  const percent = (share) => (share === null ? null : `${Math.round(100 * share)}%`);
  const rows = detail.covariates.map((it) => [it.covariate, percent(it.weight), it.lead, it.link, it.link_se, it.contribution, percent(it.error_ratio === null ? null : 1 - it.error_ratio)]);
  return section("Covariates", [], [
    detail.lines["informed.value"] ? plot("Signal with and without covariates", band("informed.value", "informed.se"), layer("With", "estimate", "informed.value"), layer("Without", "comparison", "informed.before"), layer("Survey", "survey", line("standard_errors.value"))) : null,
    ...added.map((key) => plot(`Added by ${key.slice(prefix.length)}`, layer("", "difference", key))),
    rows.length ? make("div", { class: "wide" }, table(["Covariate", "Weight", "Lead", "Link of levels", "Standard error", "Added to the latest", "Cut in its error"], rows)) : null,
  ]);
}

function partsOf([by, parts]) {
  const terms = parts.map(([name, weight], at) => [at ? ", " : "", weight === 1 ? "" : `${format(weight)} × `, link(name)]);
  return [`The sum of its parts${by && ` by ${by}`}: `, ...terms.flat(), "."];
}

function section(title, notes, parts) {
  parts = parts.filter(Boolean);
  notes = notes.filter(Boolean).map((note) => make("p", { class: "quiet" }, note));
  return parts.length || notes.length ? [make("h2", {}, title), notes, make("div", { class: "charts" }, parts)] : [];
}

function seriesSections(detail, years) {
  const tools = canvas(detail, years);
  const { line, layer, plot } = tools;
  const [fit, method, role] = [detail.variance_functions[0], detail.benchmark_methods[0], detail.roles[0]];
  const scale = detail.models[0]?.transform === "log" ? ", in logs" : "";
  const moved = (title, key, base) => {
    const size = Math.max(...line(base).filter(Number.isFinite).map(Math.abs));
    return line(key).some((v) => Math.abs(v) > 1e-9 * size) ? plot(title, layer("", "difference", key)) : null;
  };
  const moves = [moved("Moved by reconciliation", "moved.reconciled", "published.estimate"), moved("Moved by post-adjustment", "moved.post_adjusted", "published.estimate")];
  const parameters = detail.benchmark_parameters.map((it) => `, ${it.name} ${format(it.value, 3)}`).join("");
  const working = (...sections) => (detail.guarded ? [] : sections.flat());
  const when = detail.guarded ? "" : " within two years of a withheld part";
  const guarded = (detail.guarded || detail.guarded_total) && `The survey's own figures and the models of them are not shown${when}, because they would lead back to the figures that are withheld.`;
  return [
    section("Figures", [guarded, years && detail.length > years * INDEX.frequency && `The charts show the last ${years} years.`], figureCharts(detail, tools)),
    section("Recent figures", [latestOf(detail.flags.length, detail.length)], [recentTable(detail, tools)]),
    section("Derived figures", [Object.keys(detail.tables).length && "Only the periods nearest the release are listed."], Object.entries(detail.tables).map(excerpt)),
    section("Outliers", [], [outlierTable("In the survey", detail.models[0], detail.regression_effects), outlierTable("In seasonal adjustment", detail.adjustment_models[0], detail.adjustment_regression_effects)]),
    adjustmentSection(detail, tools),
    working(section("Standard errors", [fit && `Missing ones are from the form ${fit.form}${fit.error === null ? "" : `, which misses the given ones by ${format(fit.error, 2)} in logs`}.`], errorCharts(detail, tools)),
    section("Model", [], modelTables(detail)),
    covariateSection(detail, tools),
    section("Components", [], [
      plot(`Trend${scale}`, layer("", "trend", "components.trend")),
      plot(`Seasonal, calendar and irregular${scale}`, layer("Seasonal", "seasonal", "components.seasonal"), layer("Calendar", "comparison", "components.calendar"), layer("Irregular", "irregular", "components.irregular")),
    ]),
    seasonSection(detail, line),
    section("Residuals", [], residualCharts(detail, tools))),
    section("Adding up", [role && `Role: ${role.role}. ${role.reason}`, ...detail.parts.map(partsOf), !moves.some(Boolean) && "Neither reconciliation nor post-adjustment moved a figure of its own."], moves),
    working(section("Benchmarks", [method && `By the ${method.method} method, ${method.form}${parameters}.`], [
      table(["Span", "Benchmark", "Standard error", "Survey", "Ratio", "z"], detail.benchmarks.map((it) => [it.period, it.benchmark, it.benchmark_se, it.before, it.before ? it.benchmark / it.before : null, it.z === null ? null : +it.z.toFixed(1)])),
    ])),
    section("Remarks", [...detail.remarks, detail.remark_count > detail.remarks.length && `The first ${detail.remarks.length} of ${format(detail.remark_count)}. The table remarks has them all.`], []),
  ];
}

function quotientSections({ title, rows, decimals, above, below }) {
  const value = (key, t) => rows[key][t] ?? NaN;
  const layer = (label, style, heights) => ({ label, style, points: rows.period.map((_, t) => [t, heights(t)].flat()) });
  const limits = (t) => (rows.lower ? [value("lower", t), value("upper", t)] : [-Z, Z].map((z) => value("estimate", t) + z * value("se", t)));
  const lines = [["Estimate", "estimate", "estimate"], ["Seasonally adjusted", "adjusted", "seasonally_adjusted"], ["Survey", "survey", "survey"]];
  const layers = [layer("95% interval", "interval", limits), ...lines.map(([label, style, key]) => layer(label, style, (t) => value(key, t)))];
  const keys = ["survey", "estimate", "se", "seasonally_adjusted", "seasonally_adjusted_se"];
  const recent = rows.period.map((period, t) => [make("span", { class: "period" }, period), ...keys.map((key) => figure(value(key, t), decimals + /(^|_)se$/.test(key)))]);
  const sum = (names) => names.flatMap((name, at) => [at ? " + " : "", link(name)]);
  return [
    section("Figures", [[...sum(above), " over ", ...sum(below), `, from ${rows.period[0]}.`]], [chart(title, layers, periodAxis(rows.period), { width: 1000 })]),
    section("Recent figures", [recent.length > RECENT && `The latest ${RECENT} periods.`], [make("div", { class: "wide" }, table(["Period", "Survey's own", "Our estimate", "Standard error", "Adjusted", "Standard error"], recent.slice(-RECENT).reverse()))]),
  ];
}

function showSeries(place, years) {
  const series = PAGES[place];
  const source = document.getElementById(`figures-${place}`);
  const absent = series.period ? "The report has no room for this series' charts. Its figures are in release.duckdb." : "Every figure of this series is blank.";
  const span = make("button", { type: "button" }, years ? "Show every year" : "Show the last eight years");
  span.onclick = () => showSeries(place, years ? 0 : 8);
  const level = (value) => (series.rows ? figure(value, series.decimals) : format(value, 6));
  const margin = (se) => (se ? ` (standard error ${format(se, 3)})` : null);
  const page = make(
    "div",
    {},
    make("nav", {}, make("a", { href: "#series" }, "← All series"), source ? span : null),
    make("p", { class: "printed quiet" }, document.title),
    make("h1", { class: "name" }, series.title ?? series.name),
    series.title ? make("p", { class: "quiet" }, [series.name !== series.title && series.name, series.unit].filter(Boolean).join(", ")) : "",
    series.period && series.period !== INDEX.periods.at(-1) ? make("p", { class: "warns" }, `It has no figure after ${series.period}: it is withheld, or the survey's is blank or has not come in.`) : null,
    series.period ? make("p", {}, `${series.period}: `, make("b", {}, level(series.estimate)), margin(series.se), series.adjusted === null ? null : [". Seasonally adjusted ", make("b", {}, level(series.adjusted)), margin(series.adjusted_se)], series.change ? [". Adjusted change ", movement(series.change)] : null, series.annual ? [". On the year ", movement(series.annual)] : null, ".") : null,
    series.change_parts ? make("p", { class: "quiet" }, series.change_parts) : null,
    series.reasons?.length ? make("div", { class: "verdict caution" }, series.reasons.map((reason) => make("p", {}, `! ${reason}`))) : null,
    series.rows ? quotientSections(series).flat(2) : source ? seriesSections(JSON.parse(source.textContent), years).flat(2) : make("p", {}, absent),
  );
  document.getElementById("detail").replaceChildren(page);
}
