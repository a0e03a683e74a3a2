-- From format 1 to format 2. Every table stays, even those that format 2 no longer makes.

-- The first revisions of format 1 lack the tables and columns of later methods.
CREATE TABLE IF NOT EXISTS adjusted_shares (composition TEXT, name TEXT, period TEXT, value DOUBLE,
    se DOUBLE, lower DOUBLE, upper DOUBLE);
CREATE TABLE IF NOT EXISTS adjustment_periodic_tests (series TEXT, variance TEXT, seasons TEXT,
    method TEXT, statistic DOUBLE, p_value DOUBLE, adjusted_p_value DOUBLE, chosen BOOL);
CREATE TABLE IF NOT EXISTS adjustment_quality (series TEXT, method TEXT, grade TEXT, reason TEXT,
    qs DOUBLE, qs_p_value DOUBLE, seasonality_f DOUBLE, seasonality_p_value DOUBLE,
    trading_day_f DOUBLE, trading_day_p_value DOUBLE, seasonal_peaks DOUBLE,
    trading_day_peaks DOUBLE, m7 DOUBLE, outlier_share DOUBLE, pace DOUBLE);
CREATE TABLE IF NOT EXISTS adjustment_regression_effects (series TEXT, kind TEXT, name TEXT,
    period TEXT, automatic BOOL, coefficient DOUBLE, se DOUBLE, p_value DOUBLE);
CREATE TABLE IF NOT EXISTS aggregation_advice (total TEXT, "by" TEXT, advice TEXT, parts BIGINT,
    periods BIGINT, ratio DOUBLE, p_value DOUBLE, identifiable BOOL, kept BOOL, reason TEXT);
CREATE TABLE IF NOT EXISTS area_models (series TEXT, aggregate TEXT, source TEXT, signals TEXT,
    periods BIGINT, error_correlation DOUBLE, se_ratio DOUBLE);
CREATE TABLE IF NOT EXISTS benchmark_holds (series TEXT, period TEXT, before_holds DOUBLE,
    before_bounds DOUBLE);
CREATE TABLE IF NOT EXISTS bias_drifts (series TEXT, drift DOUBLE);
CREATE TABLE IF NOT EXISTS calendar_adjusted (series TEXT, period TEXT, value DOUBLE, se DOUBLE,
    blank BOOL);
CREATE TABLE IF NOT EXISTS composition_covariances (composition TEXT, component TEXT, part TEXT,
    other TEXT, covariance DOUBLE, se DOUBLE);
CREATE TABLE IF NOT EXISTS composition_diagnostics (composition TEXT, part TEXT, mean_bias DOUBLE,
    mean_absolute_bias DOUBLE, relative_error DOUBLE, prediction_variance DOUBLE,
    normality_p_value DOUBLE, autocorrelation_p_value DOUBLE, group_gap DOUBLE);
CREATE TABLE IF NOT EXISTS composition_errors (composition TEXT, part TEXT, other TEXT,
    "lag" BIGINT, covariance DOUBLE, correlation DOUBLE, partial DOUBLE, p_value DOUBLE);
CREATE TABLE IF NOT EXISTS composition_models (composition TEXT, reference TEXT, model TEXT,
    moving TEXT, signal_ar TEXT, signal_ma TEXT, error TEXT, error_source TEXT, error_ar TEXT,
    error_ma TEXT, error_innovations TEXT, fallback TEXT, loglikelihood DOUBLE, aic DOUBLE);
CREATE TABLE IF NOT EXISTS contributions (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE,
    seasonally_adjusted DOUBLE, seasonally_adjusted_se DOUBLE, total TEXT, "by" TEXT);
CREATE TABLE IF NOT EXISTS design_correlations (series TEXT, source TEXT, "lag" BIGINT,
    correlation DOUBLE, modelled DOUBLE);
CREATE TABLE IF NOT EXISTS expectations (series TEXT, period TEXT, value DOUBLE, expected DOUBLE,
    se DOUBLE, survey_change DOUBLE, reconciled_change DOUBLE, direct_change DOUBLE,
    indirect_change DOUBLE, adjusted_change DOUBLE);
CREATE TABLE IF NOT EXISTS factors (series TEXT, period TEXT, factor DOUBLE, seasonal DOUBLE,
    calendar DOUBLE, multiplicative BOOL, projected BOOL, forward BOOL);
CREATE TABLE IF NOT EXISTS group_models (series TEXT, model TEXT, restarts TEXT, periods BIGINT,
    error_correlation DOUBLE, error_size DOUBLE, se_ratio DOUBLE);
CREATE TABLE IF NOT EXISTS implied_benchmarks (series TEXT, period TEXT, value DOUBLE, se DOUBLE,
    alterability DOUBLE, file TEXT, row BIGINT);
CREATE TABLE IF NOT EXISTS indices (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE,
    seasonally_adjusted DOUBLE, seasonally_adjusted_se DOUBLE);
CREATE TABLE IF NOT EXISTS informed (series TEXT, period TEXT, value DOUBLE, se DOUBLE,
    before DOUBLE, before_se DOUBLE);
CREATE TABLE IF NOT EXISTS informed_errors (series TEXT, period TEXT, se DOUBLE, lag_1 DOUBLE,
    lag_2 DOUBLE, lag_3 DOUBLE, lag_4 DOUBLE, lag_5 DOUBLE, lag_6 DOUBLE, lag_7 DOUBLE,
    lag_8 DOUBLE, lag_9 DOUBLE, lag_10 DOUBLE, lag_11 DOUBLE, lag_12 DOUBLE);
CREATE TABLE IF NOT EXISTS covariate_links (series TEXT, covariate TEXT, place BIGINT, lead BIGINT,
    weight DOUBLE, log_factor DOUBLE, error_ratio DOUBLE, confidential BOOL);
CREATE TABLE IF NOT EXISTS covariate_parameters (series TEXT, covariate TEXT, source TEXT,
    part TEXT, value DOUBLE, se DOUBLE, confidential BOOL);
CREATE TABLE IF NOT EXISTS covariate_shocks (series TEXT, covariate TEXT, period TEXT, kind TEXT,
    passed_on BOOL, deviation DOUBLE, chance DOUBLE, confidential BOOL);
CREATE TABLE IF NOT EXISTS covariate_effects (series TEXT, covariate TEXT, through TEXT,
    period TEXT, contribution DOUBLE, confidential BOOL);
CREATE TABLE IF NOT EXISTS informed_forecasts (series TEXT, period TEXT, value DOUBLE, se DOUBLE,
    change_se DOUBLE, annual_change_se DOUBLE);
CREATE TABLE IF NOT EXISTS joint_models (series TEXT, period TEXT, value DOUBLE, se DOUBLE,
    model TEXT);
CREATE TABLE IF NOT EXISTS link_errors (series TEXT, period TEXT, survey_break TEXT, error DOUBLE,
    shared DOUBLE);
CREATE TABLE IF NOT EXISTS linked (series TEXT, period TEXT, input TEXT, value DOUBLE, se DOUBLE,
    factor DOUBLE, shift DOUBLE);
CREATE TABLE IF NOT EXISTS marks (series TEXT, period TEXT, marks TEXT);
CREATE TABLE IF NOT EXISTS model_shocks (series TEXT, period TEXT, kind TEXT, deviation DOUBLE);
CREATE TABLE IF NOT EXISTS modelled_rotation_bias (series TEXT, wave BIGINT, scale TEXT,
    bias DOUBLE, se DOUBLE);
CREATE TABLE IF NOT EXISTS periodic_tests (series TEXT, variance TEXT, seasons TEXT, method TEXT,
    statistic DOUBLE, p_value DOUBLE, adjusted_p_value DOUBLE, chosen BOOL);
CREATE TABLE IF NOT EXISTS pooled_errors (series TEXT, period TEXT, se DOUBLE, lag_1 DOUBLE,
    lag_2 DOUBLE, lag_3 DOUBLE, lag_4 DOUBLE, lag_5 DOUBLE, lag_6 DOUBLE, lag_7 DOUBLE,
    lag_8 DOUBLE, lag_9 DOUBLE, lag_10 DOUBLE, lag_11 DOUBLE, lag_12 DOUBLE);
CREATE TABLE IF NOT EXISTS rates (composition TEXT, rate TEXT, period TEXT, value DOUBLE, se DOUBLE,
    lower DOUBLE, upper DOUBLE, seasonally_adjusted DOUBLE);
CREATE TABLE IF NOT EXISTS ratios (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE,
    seasonally_adjusted DOUBLE, seasonally_adjusted_se DOUBLE, change DOUBLE, change_se DOUBLE,
    annual_change DOUBLE, annual_change_se DOUBLE, seasonally_adjusted_change DOUBLE,
    seasonally_adjusted_change_se DOUBLE, seasonally_adjusted_annual_change DOUBLE,
    seasonally_adjusted_annual_change_se DOUBLE);
CREATE TABLE IF NOT EXISTS rotation_bias (series TEXT, wave BIGINT, scale TEXT, bias DOUBLE,
    se DOUBLE);
CREATE TABLE IF NOT EXISTS season_variances (series TEXT, variance TEXT, season BIGINT,
    value DOUBLE);
CREATE TABLE IF NOT EXISTS share_changes (series TEXT, period TEXT, change DOUBLE, change_se DOUBLE,
    annual_change DOUBLE, annual_change_se DOUBLE, seasonally_adjusted_change DOUBLE,
    seasonally_adjusted_change_se DOUBLE, seasonally_adjusted_annual_change DOUBLE,
    seasonally_adjusted_annual_change_se DOUBLE);
CREATE TABLE IF NOT EXISTS share_estimates (composition TEXT, name TEXT, kind TEXT, period TEXT,
    value DOUBLE, se DOUBLE, lower DOUBLE, upper DOUBLE);
CREATE TABLE IF NOT EXISTS shared_components (series TEXT, period TEXT, value DOUBLE);
CREATE TABLE IF NOT EXISTS shared_shocks (series TEXT, period TEXT, kind TEXT, deviation DOUBLE);
CREATE TABLE IF NOT EXISTS shared_variances (series TEXT, component TEXT, variance DOUBLE);
CREATE TABLE IF NOT EXISTS shares (composition TEXT, part TEXT, period TEXT, share DOUBLE,
    se DOUBLE, lower DOUBLE, upper DOUBLE, seasonally_adjusted DOUBLE);
CREATE TABLE IF NOT EXISTS spans (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE,
    seasonally_adjusted DOUBLE, seasonally_adjusted_se DOUBLE, span TEXT, growth DOUBLE,
    growth_se DOUBLE, annual_growth DOUBLE, annual_growth_se DOUBLE,
    seasonally_adjusted_growth DOUBLE, seasonally_adjusted_growth_se DOUBLE,
    seasonally_adjusted_annual_growth DOUBLE, seasonally_adjusted_annual_growth_se DOUBLE);
CREATE TABLE IF NOT EXISTS surprises (rank BIGINT, series TEXT, period TEXT, kind TEXT,
    effect DOUBLE, grave BOOL, accepted BOOL, message TEXT);
CREATE TABLE IF NOT EXISTS survey_breaks (series TEXT, period TEXT, kind TEXT, ratio DOUBLE,
    shift DOUBLE, se DOUBLE, evidence TEXT, level TEXT);
CREATE TABLE IF NOT EXISTS unsmoothed_totals (series TEXT, period TEXT, value DOUBLE,
    before_holds DOUBLE, before_bounds DOUBLE);
CREATE TABLE IF NOT EXISTS volumes (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE,
    seasonally_adjusted DOUBLE, seasonally_adjusted_se DOUBLE, growth DOUBLE, growth_se DOUBLE,
    annual_growth DOUBLE, annual_growth_se DOUBLE, seasonally_adjusted_growth DOUBLE,
    seasonally_adjusted_growth_se DOUBLE, seasonally_adjusted_annual_growth DOUBLE,
    seasonally_adjusted_annual_growth_se DOUBLE);
CREATE TABLE IF NOT EXISTS x13_models (series TEXT, arima TEXT, coefficients TEXT, variables TEXT,
    seasonal_filter TEXT, trend_filter BIGINT, aicc DOUBLE, m7 DOUBLE, q DOUBLE);
CREATE TABLE IF NOT EXISTS adjustment_settings AS
SELECT coalesce(json_group_object(name[8:], value::JSON), '{}')::TEXT AS json FROM settings
WHERE chosen AND regexp_full_match(name, 'adjust\.\w+');
ALTER TABLE models ADD COLUMN IF NOT EXISTS periodic TEXT DEFAULT 'none';
ALTER TABLE models ADD COLUMN IF NOT EXISTS volatile_seasons TEXT DEFAULT '';
ALTER TABLE models ADD COLUMN IF NOT EXISTS periodic_variances TEXT DEFAULT '{}';
ALTER TABLE models ADD COLUMN IF NOT EXISTS cautious_variances TEXT DEFAULT '{}';
ALTER TABLE models ADD COLUMN IF NOT EXISTS filter TEXT DEFAULT 'auto';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS periodic TEXT DEFAULT 'none';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS volatile_seasons TEXT DEFAULT '';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS periodic_variances TEXT DEFAULT '{}';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS cautious_variances TEXT DEFAULT '{}';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS filter TEXT DEFAULT 'auto';
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS advised TEXT;
ALTER TABLE adjustment_models ADD COLUMN IF NOT EXISTS advised_by TEXT;

-- Their forecasts were those of the signals, which are not on the published scale.
UPDATE contents SET name = 'signal_forecasts' WHERE name = 'forecasts' AND stage = 'models';
CREATE TABLE IF NOT EXISTS signal_forecasts AS FROM forecasts;
DELETE FROM forecasts WHERE 'forecasts' NOT IN (SELECT name FROM contents);

-- Format 1 withheld the blanks and the marked figures, and any unsupplied figure that revealed one.
CREATE TABLE suppressions AS
WITH given AS (FROM estimates UNION ALL BY NAME SELECT false AS confidential WHERE false)
SELECT series, period,
    CASE WHEN given.confidential THEN 'confidential'
        WHEN given.series IS NOT NULL THEN 'blank' ELSE 'partner' END AS reason,
    NULL::VARCHAR AS protects, dense_rank() OVER (ORDER BY period) - 1 AS "group",
    given.value IS NOT NULL AS surveyed, false AS exposed, reconciled.value,
    NULL::DOUBLE AS lower, NULL::DOUBLE AS upper, false AS exact, NULL::DOUBLE AS guess,
    NULL::DOUBLE AS guess_se
FROM published LEFT JOIN given USING (series, period)
    LEFT JOIN reconciled USING (series, period)
WHERE estimate IS NULL AND (given.series IS NOT NULL OR (
    reconciled.value IS NOT NULL AND series NOT IN (SELECT series FROM estimates)))
ORDER BY series, period;
CREATE TABLE guarded_totals AS
WITH RECURSIVE above(series, period) AS (
    SELECT total, period FROM aggregates JOIN suppressions ON part = series WHERE surveyed
    UNION SELECT total, period FROM aggregates JOIN above ON part = series)
SELECT series, period, 0::DOUBLE AS step FROM above ORDER BY series, period;

-- It kept a message's figures in its text, so all of one with a digit is a quote.
ALTER TABLE remarks ADD COLUMN quotes TEXT;
UPDATE remarks SET quotes = to_json([{'text': message, 'series': [series], 'period': period,
    'cells': 'own cell', 'otherwise': '[withheld]'}])
WHERE regexp_matches(message, '[0-9]') AND series IS NOT NULL;
ALTER TABLE surprises ADD COLUMN quotes TEXT;
UPDATE surprises SET quotes = to_json([{'text': message, 'series': [series], 'period': period,
    'cells': 'own cell', 'otherwise': '[withheld]'}])
WHERE regexp_matches(message, '[0-9]') AND series IS NOT NULL;
ALTER TABLE check_failures ADD COLUMN quotes TEXT;
UPDATE check_failures SET quotes = to_json([{'text': problem, 'series': [series], 'period': period,
    'cells': 'own cell', 'otherwise': '[withheld]'}])
WHERE regexp_matches(problem, '[0-9]') AND series IS NOT NULL;
ALTER TABLE checks ADD COLUMN quotes TEXT;
UPDATE checks SET quotes = to_json([{'text': message, 'series': failed.series, 'period': NULL,
    'cells': 'own cell', 'otherwise': '[withheld]'}])
FROM (SELECT stage, name, list(DISTINCT series) AS series FROM check_failures
    WHERE series IS NOT NULL GROUP BY ALL) AS failed
WHERE failed.stage = checks.stage AND failed.name = checks.name AND regexp_matches(message, '[0-9]');

-- It did not part an adjusted figure's error, or keep the sources that replicates are made from.
ALTER TABLE adjusted ADD COLUMN survey_se DOUBLE;
ALTER TABLE adjusted ADD COLUMN seasonal_se DOUBLE;
ALTER TABLE adjusted ADD COLUMN change_survey_se DOUBLE;
ALTER TABLE adjusted ADD COLUMN change_seasonal_se DOUBLE;
ALTER TABLE post_adjusted ADD COLUMN survey_se DOUBLE;
ALTER TABLE post_adjusted ADD COLUMN seasonal_se DOUBLE;
ALTER TABLE post_adjusted ADD COLUMN change_survey_se DOUBLE;
ALTER TABLE post_adjusted ADD COLUMN change_seasonal_se DOUBLE;
ALTER TABLE shared_variances ADD COLUMN caution DOUBLE DEFAULT 1;
CREATE TABLE adjusted_errors AS
SELECT series, period, survey_se, seasonal_se, change_survey_se, change_seasonal_se
FROM post_adjusted WHERE false;
CREATE TABLE share_correlations (composition TEXT, part TEXT, other TEXT, period TEXT,
    correlation DOUBLE);
CREATE TABLE window_shifts (series TEXT, period TEXT, shift DOUBLE);
CREATE TABLE adjusted_window_shifts (series TEXT, period TEXT, shift DOUBLE);
CREATE TABLE reopened (series TEXT, period TEXT, figure TEXT);

-- The errors of its adjusted shares and rates stood only in a table of their own.
ALTER TABLE shares ADD COLUMN seasonally_adjusted_se DOUBLE;
UPDATE shares SET seasonally_adjusted_se = own.se FROM adjusted_shares AS own
WHERE own.name = shares.part AND own.period = shares.period;
ALTER TABLE rates ADD COLUMN seasonally_adjusted_se DOUBLE;
UPDATE rates SET seasonally_adjusted_se = own.se FROM adjusted_shares AS own
WHERE own.name = rates.rate AND own.period = rates.period;

CREATE TABLE total_sources (series TEXT, "by" TEXT, source TEXT, first_period TEXT,
    last_period TEXT, variance_ratio DOUBLE);
CREATE TABLE shared_bias (series TEXT, period TEXT, factor DOUBLE);
CREATE TABLE bias_variances (series TEXT, part TEXT, level DOUBLE, drift DOUBLE);
CREATE TABLE own_biases (series TEXT, level DOUBLE, drift DOUBLE);
ALTER TABLE models ADD COLUMN benchmarked_history BOOLEAN DEFAULT false;
ALTER TABLE adjustment_models ADD COLUMN benchmarked_history BOOLEAN DEFAULT false;
ALTER TABLE factors ADD COLUMN se DOUBLE;

-- Its models of rotation groups linked adjacent periods, with steady biases and fresh replacements.
ALTER TABLE group_models ADD COLUMN "lag" BIGINT DEFAULT 1;
ALTER TABLE group_models ADD COLUMN replacement_correlation DOUBLE DEFAULT 0;
ALTER TABLE group_models ADD COLUMN unit_correlation DOUBLE;
UPDATE group_models SET unit_correlation = error_correlation;
ALTER TABLE group_models ADD COLUMN cluster_share DOUBLE DEFAULT 0;
ALTER TABLE group_models ADD COLUMN cluster_correlation DOUBLE DEFAULT 0;
ALTER TABLE group_models ADD COLUMN bias_drift DOUBLE DEFAULT 0;
CREATE TABLE drifting_rotation_bias (series TEXT, period TEXT, wave BIGINT, scale TEXT,
    bias DOUBLE, se DOUBLE);
CREATE TABLE repriced_volumes AS FROM indices WHERE false;
CREATE TABLE implicit_deflators AS FROM volumes WHERE false;
CREATE TABLE volume_contributions AS FROM contributions WHERE false;
CREATE TABLE annual_volumes (series TEXT, period TEXT, estimate DOUBLE, se DOUBLE, growth DOUBLE,
    growth_se DOUBLE, repriced DOUBLE, repriced_se DOUBLE,
    implicit_deflator DOUBLE, implicit_deflator_se DOUBLE);
