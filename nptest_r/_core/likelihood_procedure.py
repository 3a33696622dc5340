"""The second-order test under a non-Gaussian error law, calibrated by simulation from that law.

The statistic is ‖f̂ − f̂ᴴ⁰‖² in units of σ²/information, both fits by maximum likelihood. It does
not change with the null's coefficients or with σ, so one set of draws serves exactly.
"""

from dataclasses import dataclass

import numpy as np

from .._errors import AccuracyWarning, InputError, warn
from .._limits import LIKELIHOOD_VALUES, batches, require_within
from .._types import Array
from . import calibration, likelihood
from .error_laws import ErrorLaw
from .hypothesis import Sample
from .likelihood import Directions
from .procedure import Outcome, Procedure
from .settings import Settings, generator

# Directions shrunk by more than this add nothing that four digits of the statistic would show.
_SMALLEST_SHRINKAGE = 1e-5


def require_supported(settings: Settings, n: int) -> None:
    unsupported = {
        "method": settings.method != "second-order",
        "norm": settings.norm != "empirical",
        "calibration": settings.calibration not in ("auto", "monte-carlo"),
        settings.knob: settings.from_response,
    }
    for name, refused in unsupported.items():
        if refused:
            raise InputError(
                f"This value of {name} needs errors='gaussian'. With another law, use the default "
                f"method, norm and calibration, and {settings.knob}='adaptive', 'fs' or a number."
            )
    settings.require_enough_draws()
    way_out = f"Use n_resamples={LIKELIHOOD_VALUES // n} or fewer, or errors='gaussian'."
    require_within(n * settings.n_resamples, LIKELIHOOD_VALUES, "Rows times n_resamples", way_out)


@dataclass(frozen=True, kw_only=True)
class LikelihoodProcedure(Procedure):
    law: ErrorLaw

    def _values(
        self, rungs: list[Directions], y: Array, sigma: float | None
    ) -> tuple[Array, Array, Array]:
        hypothesis = self.form.hypothesis
        residuals, scale, converged = likelihood.null_fit(
            self.law, hypothesis.free_basis, hypothesis.without_null_fit(y), sigma
        )
        score, values = self.law.derivatives(residuals)[0] / self.law.information, []
        for rung in rungs:
            start = rung.project(score) / (1 + rung.penalty)
            a, done = likelihood.maximise(self.law, rung, residuals, start)
            values.append(self.law.information * np.sum((1 + rung.penalty) * a**2, axis=0))
            converged &= done
        return np.array(values), scale, converged

    def run(self, responses: Array, sample: Sample) -> Outcome:
        form, settings, n = self.form, self.settings, len(responses)
        sigma, rng = form.hypothesis.sigma, generator(settings.rng)
        rungs = [
            Directions.of(form.hypothesis.spectrum, lam, _SMALLEST_SHRINKAGE) for lam in self.lams
        ]
        values, scale, converged = self._values(rungs, responses, sigma)
        back = np.argsort(self.row_order(np.zeros(n))) if self.row_order else np.arange(n)
        draws, failures = [], int(np.sum(~converged))
        for batch in batches(settings.n_resamples, n, 50_000):
            noise = self.law.sample(rng, (batch.stop - batch.start, n)).T[back]
            drawn, _, done = self._values(rungs, noise, sigma and 1.0)
            draws.append(drawn)
            failures += int(np.sum(~done))
        notes = self.notes
        if failures:
            whose = "the null draws" if converged.all() else "the data or the null draws"
            notes += (
                f"{failures} likelihood fits to {whose} did not converge: do not trust the p-value.",
            )
            warn(notes[-1], AccuracyWarning)
        verdict, df = calibration.simulated(values, np.hstack(draws)), form.df(self.lams)[:, None]
        return Outcome(
            np.broadcast_to(self.lams[:, None], values.shape),
            np.broadcast_to(df, values.shape),
            form.statistic(values - df),
            verdict.rung_pvalues,
            verdict.best,
            verdict.pvalue,
            scale,
            lambda: float(form.statistic(verdict.cutoff(settings.alpha) - df[verdict.best[0], 0])),
            "simulated",
            notes,
        )
