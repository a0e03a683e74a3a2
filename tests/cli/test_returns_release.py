import hashlib
import io

import business_survey as survey
import numpy as np
import pandas as pd


def test_a_release_runs_from_returns_and_keeps_only_their_hash(command, tmp_path):
    population = survey.population(months=60)
    returns = survey.sample(population, 2)
    returns.loc[0, "value"] = 31.41592653
    returns.to_csv(tmp_path / "returns.csv", index=False)
    survey.frame(population).to_csv(tmp_path / "strata.csv", index=False)

    ran = command("run", tmp_path)

    def stored(table):
        return pd.read_csv(io.StringIO(command("export", tmp_path, table).out))

    assert ran.status == 0, ran.err
    truth = survey.truth(population)
    direct, published = stored("estimates")["value"], stored("published")["estimate"]
    assert np.std(published - truth) < np.std(direct - truth)
    assert stored("models")["error_source"].tolist() == ["design covariances"]
    assert command("verify", tmp_path).status == 0
    digest = hashlib.sha256((tmp_path / "returns.csv").read_bytes()).hexdigest()
    assert digest in (tmp_path / "releases/2022-12/r1/report.html").read_text(encoding="utf-8")
    written = [it for it in tmp_path.rglob("*") if it.is_file() and it.name != "returns.csv"]
    for content in [(ran.out + ran.err).encode(), *(path.read_bytes() for path in written)]:
        assert b"secret-" not in content
        assert b"31.41592653" not in content
