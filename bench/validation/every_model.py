"""Every call that all models promise, on every model: it works, or it refuses in words where it does not apply.

    python -m bench.validation.every_model [results|methods|options|hard|memory]... [CASE]... [--keep FOLDER]

`results` goes from a file through the command line to tables, plots, reports and ArviZ. `methods` reports each
other method of `fit`, and `options` tries a model's other calls. `hard` fits data on which the status must speak.
`memory` bounds what effects and predictions allocate. `--keep` keeps the reports and figures.
"""

import argparse
import contextlib
import functools
import json
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import jaxcausal as jc
from jaxcausal.cli import main as command
from jaxcausal.results import estimand
from jaxcausal.runtime.batches import float64, stack
from jaxcausal_kernels.core.batching import batched
from tests.support.cases import CASES, LEVEL, table
from tests.support.stored import STORED

FRAME = table()
NO_CURVE = ("clustered", "strata", "unconfounded")
REFUSED = {
    "mte": NO_CURVE,
    "plot.mte": NO_CURVE,
    "plot.propensity": ("clustered",),
    "plot.surface": ("roy-mixture", "clustered", "strata", "unconfounded"),
    "selection_test": ("strata", "unconfounded"),
    "modes": ("unconfounded",),
}
"""The calls that do not apply to some models."""
NEED_DRAWS = ("plot.trace", "plot.autocorrelation", "plot.subject_effects", "plot.outcome_correlation", "to_arviz")
ARGUMENTS = {"along": ("x",)}
failures = []


@contextlib.contextmanager
def check(name, what, refused=False):
    try:
        try:
            yield
        except jc.SpecError as error:
            if not refused:
                raise
            print(f"{name:13} {what}: refused. {error}", flush=True)
        else:
            assert not refused, "it was expected to refuse"
    except Exception:
        failures.append(f"{name} {what}")
        print(f"{name:13} {what}: FAILED\n{traceback.format_exc(-4)}", flush=True)
    finally:
        plt.close("all")


def run(*words):
    return CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)


def pixels(axes):
    canvas = np.ravel(axes)[0].figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())


def assert_sound(frame):
    assert np.isfinite(frame[["estimate", "se", "lower", "upper"]]).all(axis=None)
    assert (frame["lower"] <= frame["estimate"]).all() and (frame["estimate"] <= frame["upper"]).all()


def results(name, case, folder):
    file, model = folder / "table.dta", case.model()
    FRAME.to_stata(file, write_index=False, version=118)
    fits = {}
    for method in (model.methods[0], "sample"):
        saved, label = folder / f"{name}-{method}.jcz", f"{name} {method}"
        result = fits[method] = model.sample(FRAME) if method == "sample" else model.fit(FRAME)
        with check(label, "jaxcausal fit"):
            done = run("fit", file, *case.words(), "--method", method, "--json", "--out", saved)
            printed = json.loads(done.stdout)
            assert done.exit_code == 0 and printed["status"]["ok"], done.output
            assert printed["effects"] == result.effects().to_dict("index")
            assert printed["parameters"] == result.summary().to_dict("index")
        tables(name, label, result, jc.load(saved))
        plots(name, label, result, jc.load(saved), folder)
        with check(label, "jaxcausal report"):
            assert run("report", saved).stdout == result.to_text() + "\n"
            assert len(run("report", saved, "--csv").stdout.splitlines()) == 1 + len(result.effects()) + len(
                result.names
            )
            assert run("report", saved, "--html", saved.with_suffix(".html")).exit_code == 0
            page = saved.with_suffix(".html").read_text("utf-8")
            assert page.count("<img") >= 2 and "<b>" not in page
        with check(label, "to_arviz", refused=method != "sample"):
            exported(result, fits[model.methods[0]])
    with check(name, "side_by_side"):
        both = jc.side_by_side(fits, True)
        assert set(result.names) <= set(both.to_frame().index)
        assert all(LEVEL not in text for text in (both.to_latex(), both.to_markdown(), both._repr_html_()))
    with check(name, "exit code 2"):
        done = run("fit", file, *case._replace(x="regio").words())
        assert done.exit_code == 2 and "Did you mean 'région'" in done.stderr


def tables(name, label, result, loaded):
    calls = {
        "summary": lambda each: each.summary(),
        "effects": lambda each: each.effects(),
        "effects(data=)": lambda each: each.effects(data=FRAME[FRAME["x"] > -9]),
        "mte": lambda each: each.mte(),
    }
    for what, call in calls.items():
        with check(label, what, name in REFUSED.get(what, ())):
            assert_sound(call(result))
            assert_frame_equal(call(loaded), call(result))
    with check(label, "level="):
        narrow, wide = result.effects(level=0.5), result.effects()
        assert (narrow["lower"] > wide["lower"]).all() and (narrow["upper"] < wide["upper"]).all()
    with check(label, "the fitted rows as data="):
        if getattr(result, "method", None) != "aipw":  # which uses its regressions alone for other rows
            np.testing.assert_allclose(result.effects(data=FRAME)["estimate"], result.effects()["estimate"], atol=0.03)
    with check(label, "predict"):
        every = result.predict()
        assert np.isfinite(every).all(axis=None) and {"y0", "y1", "y0_lower"} <= set(every)
        responses = [CASES[name].y, CASES[name].d]
        assert_frame_equal(loaded.predict(FRAME.drop(columns=responses).iloc[[7], ::-1]), every.iloc[[7]])
    with check(label, "repr"):
        assert repr(loaded) == repr(result) and "Status: ok" in repr(result) and "<table" in result._repr_html_()
    if isinstance(result, jc.Estimate):
        with check(label, "modes", name in REFUSED["modes"]):
            assert_frame_equal(loaded.modes, result.modes)
        with check(label, "selection_test", name in REFUSED["selection_test"]):
            assert loaded.selection_test() == result.selection_test() and 0 <= result.selection_test().p_value <= 1


def plots(name, label, result, loaded, folder):
    for plot in dir(result.plot):
        what, point = f"plot.{plot}", isinstance(result, jc.Estimate)
        refused = name in REFUSED.get(what, ()) or (point and what in NEED_DRAWS)
        with check(label, what, refused or (point and (name, plot) == ("unconfounded", "predictive"))):
            first, second = (pixels(getattr(each.plot, plot)(*ARGUMENTS.get(plot, ()))) for each in (result, loaded))
            plt.imsave(folder / f"{label.replace(' ', '-')}-{plot}.png", first)
            assert np.array_equal(first, second)


def exported(posterior, estimate):
    import arviz

    data = posterior.to_arviz(thin=4)
    assert len(arviz.summary(data)) == len(posterior.names) + len(posterior.effects())
    total = data.log_likelihood["y"].sum(data.log_likelihood["y"].dims[-1]).values
    assert total.shape == (4, 250) and np.isfinite(total).all()
    elpd = float(arviz.loo(data, pointwise=True)["loo_i" if arviz.__version__ < "1" else "elpd_i"].sum())
    if np.isfinite(estimate.loglik):
        # A draw's log likelihood is below the maximum by about half a chi-square of the parameters.
        count = len(posterior.names)
        assert total.max() < estimate.loglik + 0.1 and count / 4 < estimate.loglik - total.mean() < count
        assert abs(estimate.loglik - count - elpd) < count / 2


def options(name, case, folder):
    model, columns = case.model(), ["estimate", "se"]
    plain, close = model.fit(FRAME), functools.partial(np.testing.assert_allclose, rtol=1e-4, atol=1e-5)
    with check(name, "simulate"):
        posterior = model.sample(FRAME)
        drawn = model.simulate(FRAME.drop(columns=[case.y, case.d]), posterior, seed=1)
        if "s(" not in case.x:  # values by name do not carry a spline's knots
            assert_frame_equal(
                drawn, model.simulate(drawn, posterior.summary()["estimate"].to_dict(), 1)[drawn.columns]
            )
        assert model.design(drawn).n_obs == len(FRAME)
    with check(name, "sample_prior"):
        prior = model.sample_prior(FRAME)
        assert prior.names == posterior.names and (prior.effects()["se"] > posterior.effects()["se"]).all()
        prior.save(folder / "prior.jcz")
        assert repr(jc.load(folder / "prior.jcz")) == repr(prior)
    with check(name, "log_density"), jax.enable_x64(True):
        density = model.log_density(FRAME)
        value, slope = jax.value_and_grad(density)(density.initial)
        assert np.isfinite(value) and np.isfinite(slope).all() and tuple(density.constrain(slope)) == posterior.names
    other = table(seed=1)
    with check(name, "fit_many"):
        for many, single in zip(model.fit_many([FRAME, other]), (plain, model.fit(other)), strict=True):
            close(many.effects()[columns], single.effects()[columns])
    with check(name, "sample_many"):
        for many, single in zip(model.sample_many([FRAME, other]), (posterior, model.sample(other)), strict=True):
            one, two = many.effects(), single.effects()
            assert (abs(one["estimate"] - two["estimate"]) <= 5 * np.hypot(one["mcse"], two["mcse"])).all()
    with check(name, "weights="):
        # Rows 0 and 16 are in one school. Counting the first twice is replacing the second by it.
        weights = np.r_[2, np.ones(15), 0, np.ones(len(FRAME) - 17)]
        # The knots of a spline are quantiles of the rows, whatever their weights.
        linear = case.model("x + région") if "s(" in case.x else model
        repeated = FRAME.iloc[np.where(weights, FRAME.index, 0)]
        close(linear.fit(FRAME, weights=weights).effects()["estimate"], linear.fit(repeated).effects()["estimate"])
    with check(name, "cluster="):
        units = FRAME["school"] if name == "clustered" else FRAME.index
        robust, clustered = model.fit(FRAME, cov="robust"), model.fit(FRAME, cluster=units)
        assert_sound(robust.effects())
        close(clustered.effects()[columns], robust.effects()[columns], rtol=0.04)


def methods(name, case, folder):
    model = case.model()
    for method in model.methods[1:]:
        label, saved = f"{name} {method}", folder / f"{name}-{method}.jcz"
        with check(label, "fit, save and report", method == "twostep" and name in ("roy-t", "roy-mixture")):
            result = model.fit(FRAME, method)
            result.save(saved)
            assert_sound(result.effects())
            assert jc.load(saved).to_text() == result.to_text()
            if method != "laplace":  # whose result differs from that of "ml" only in its numbers
                assert run("report", saved, "--html", saved.with_suffix(".html")).exit_code == 0


def hard(name, case, folder):
    model, selects = case.model(), case.kind not in ("PrincipalStrata", "Unconfounded")
    if selects:
        with check(name, "a weak instrument"):
            assert "weak_instrument" in model.fit(table(instrument=0.03)).status.codes
        with check(name, "no instrument"):
            # The same shapes, but the treatment's columns are among the outcome's.
            frame = FRAME.assign(z=FRAME["x"] if case.w == "z" else FRAME["région"] == LEVEL)
            assert "no_instrument" in model.fit(frame).status.codes
    if case.kind == "PrincipalStrata":
        with check(name, "a weak assignment"):
            frame = FRAME.assign(took=np.where(FRAME["z"] > 2, FRAME["took"], "no"))
            assert "few_compliers" in model.fit(frame, "iv").status.codes
    with check(name, "a level that decides the treatment"):
        frame = FRAME.assign(z=(FRAME[case.d] == FRAME[case.d].max()) & (FRAME.index < 80))
        for result in (model.fit(frame), *([model.sample(frame)] if name in ("roy", "unconfounded") else [])):
            assert any(each.code == "separation" and "'z'" in each.message for each in result.status.problems)
    if name in ("roy", "roy-t", "ordered", "eligibility", "shared"):
        with check(name, "rho at 1"):
            u = np.random.default_rng(1).normal(size=len(FRAME))
            d = (FRAME["z"] + u > 0) & ((FRAME["offer"] == 1) | (name != "eligibility"))
            y = np.digitize(u + FRAME["x"], [-0.7, 0, 0.7]) if name == "ordered" else u + FRAME["x"] + d
            result = model.fit(FRAME.assign(**{case.d: d, case.y: y}))
            assert "boundary" in result.status.codes and not result.status.ok
            assert result.effects()[["se", "lower", "upper"]].isna().all(axis=None)
            result.to_html(folder / f"{name}-boundary.html")
    if name in ("roy", "shared"):
        with check(name, "a two-step rho beyond 1"):
            frames = (table(seed=seed, instrument=0.03) for seed in range(20))
            fits = (model.fit(frame, "twostep") for frame in frames)
            result = next(each for each in fits if each.params.filter(like="rho").abs().max() > 1)
            assert {"boundary", "rho_out_of_range"} & set(result.status.codes)
            result.to_html(folder / f"{name}-twostep.html")
    with check(name, "a rare treatment, and dollars"):
        frame = table(5000, share=50 / 3000 if "offer" in case.options.values() else 50 / 5000)
        dollars = frame.assign(x=52_000 + 18_000 * frame["x"], z=300_000 + 90_000 * frame["z"])
        plain, scaled = model.fit(frame), model.fit(dollars)
        print(f"{name:13} a rare treatment: status {plain.status.codes}", flush=True)
        assert plain.status.codes == scaled.status.codes
        if plain.status.ok:
            assert_sound(scaled.effects())
            np.testing.assert_allclose(scaled.effects(), plain.effects(), rtol=1e-3, atol=1e-4)


def memory(name, case, folder):
    """What the compiler plans to allocate for effects over 200,000 rows, where 4,000 draws of each take 6,400 MB."""
    model = case.model()
    design = model.design(table(200_000))
    kernel, estimands = model.kernel(design), {"effects": model.effects(design)}
    if name not in NO_CURVE:
        estimands["mte"] = model.marginal_effects(design, None)
    estimands["predict"] = next(estimand.row_blocks(model.predictions(design), design.arrays))
    size = jc.load(STORED / "format-1" / f"{name}.posterior.jcz").values.shape[-1]
    inputs = {estimand._at_draws: [np.ones((4000, size))], estimand._linearised: [np.ones(size), np.eye(size)]}
    for what, each in estimands.items():
        with check(name, f"the memory of {what}"), float64():
            programs = (
                batched(how, each.function, kernel).lower(*stack([(*arrays, each.arguments)])).compile()
                for how, arrays in inputs.items()
            )
            plans = [program.memory_analysis() for program in programs]
            megabytes = [round((plan.temp_size_in_bytes + plan.output_size_in_bytes) / 1e6) for plan in plans]
            print(f"{name:13} {what}: {megabytes[0]} MB for a posterior, {megabytes[1]} MB for an estimate", flush=True)
            assert max(megabytes) < 640


def main():
    stages = {stage.__name__: stage for stage in (results, methods, options, hard, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="STAGE|CASE")
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    if unknown := set(given.names) - {*stages, *CASES}:
        parser.error(f"unknown: {sorted(unknown)}")
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", jc.FitWarning)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        for name in [name for name in CASES if name in given.names] or CASES:
            for stage in [stage for stage in stages if stage in given.names] or stages:
                with check(name, stage):
                    stages[stage](name, CASES[name], folder)
                print(f"{name:13} {stage}: done", flush=True)
    print(f"Failed: {', '.join(failures)}" if failures else "All passed.")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
