"""Every term of a model, with its band."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfunc._design.term_specs import LinearSpec
from skfunc._models.view.fitted import FittedModel
from skfunc.plot._band import BandDisplay
from skfunc.plot._dots import draw_dots, name_rows
from skfunc.plot._style import GREY, DrawableBand, get_panels, tidy_dates, wrapped
from skfunc.plot._surface import SurfaceDisplay, by_level, surface_of


class TermsDisplay:
    """A panel for every term of a model. Make one with :meth:`from_bootstrap`.

    Curves get their bands, with a panel for each level of a factor. Surfaces are heat maps,
    outlined where the band excludes zero. Shifts and other linear terms are dots with intervals.
    The first curve is a baseline: the mean where every other term is 0, such as at an age of 0.

    Parameters
    ----------
    bands : dict of Band
        The band of each spline term, by name.
    coefficients : dict of DataFrame
        The rows of the bootstrap's `summary` for each linear term, by name.

    Attributes
    ----------
    ax_ : ndarray of Axes
        The axes: the splines in the model's order, and then the linear terms.
    figure_ : Figure
        The figure.
    """

    _scale, _limits = "", "limits"

    def __init__(
        self, bands: dict[str, DrawableBand], coefficients: dict[str, pd.DataFrame]
    ) -> None:
        self.bands = bands
        self.coefficients = coefficients

    @classmethod
    def from_bootstrap(
        cls,
        bootstrap: Any,
        *,
        level: float = 0.95,
        kind: str = "joint",
        method: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Draw the terms of a fitted bootstrap, on the scale of the link.

        Parameters
        ----------
        bootstrap : estimator
            A fitted bootstrap of a pipeline that ends in
            :class:`skfunc.PenalizedFunctionalRegressor`.
        level, kind, method
            As in :meth:`skfunc.WildBootstrap.confidence_band`. A joint band holds for one spline
            term with all its levels, or for all linear terms together.
        ax : Axes or array of Axes, optional
            One Axes for each panel. By default, a new figure.

        Returns
        -------
        display : TermsDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import TermsDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x + const(z)"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> display = TermsDisplay.from_bootstrap(boot)
        >>> list(display.bands), list(display.coefficients)
        (['s(t)', 'x'], ['const(z)'])
        >>> plt.close(display.figure_)
        """
        if not hasattr(bootstrap, "term_band"):
            raise TypeError(
                f"bootstrap is a {type(bootstrap).__name__}, which has no bands. Pass "
                "WildBootstrap(model).fit(X, Y, groups=subject)."
            )
        check_is_fitted(bootstrap)
        model = FittedModel(bootstrap.estimator_)
        if not model.has_terms:
            raise ValueError(
                "bootstrap holds an estimator that does not end in PenalizedFunctionalRegressor, "
                "so it has no terms. Plot contrast_band for each covariate."
            )
        options = {"level": level, "kind": kind, "method": method}
        names = dict.fromkeys(spec.family for spec in model.terms.splines.values())
        bands = {name: bootstrap.term_band(name, **options) for name in names}
        linear = [spec.family for spec in model.terms.specs if isinstance(spec, LinearSpec)]
        coefficients = {}
        if linear:
            # A free intercept comes first, and is no term.
            table = bootstrap.summary(**options).iloc[-len(linear) :]
            coefficients = dict(iter(table.groupby(np.array(linear), sort=False)))
        display = cls(bands, coefficients)
        display._limits = f"{100 * level:g}% {kind} limits"
        display._scale = model.family.link_note
        return display.plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One Axes for each panel. By default, a new figure.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import TermsDisplay
        >>> data = datasets.make_paper_simulation(40, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> display = TermsDisplay({"x": boot.term_band("x")}, coefficients={}).plot()
        >>> display.ax_[0].get_title()
        'x'
        >>> plt.close(display.figure_)
        """
        count = sum(len(by_level(band)) for band in self.bands.values()) + len(self.coefficients)
        axes = get_panels(ax, count, shared=False)
        self.ax_, self.figure_, free = np.array(axes), axes[0].figure, iter(axes)
        for name, band in self.bands.items():
            self._draw_spline([next(free) for _ in by_level(band)], name, band, count == 1)
        for panel, (name, table) in zip(free, self.coefficients.items(), strict=True):
            estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy().T
            draw_dots(panel, name_rows(panel, list(table.index)), estimate, [(lower, upper)])
            panel.axvline(0, color=GREY, linewidth=0.8, zorder=1)
            panel.set_xlabel(f"coefficient{self._scale}")
            panel.set_title(wrapped(name), fontsize="medium")
        if ax is None:
            note = f"Estimates with {self._limits}. Bars and outlines mark where they exclude 0."
            self.figure_.suptitle(note, fontsize="medium", color=GREY)
        return self

    def _draw_spline(self, axes: list[Any], name: str, band: DrawableBand, is_alone: bool) -> None:
        parts = by_level(band)
        label = "effect" if band._where.is_effect else "mean" if is_alone else "baseline"
        if surface_of(parts[0][1]) is not None:
            SurfaceDisplay(band).plot(axes, value_label=label + self._scale)
        else:
            BandDisplay(band).plot(axes, ylabel=label + self._scale)
            if len(band._where.rows) == len(parts):
                axes[0].get_legend().remove()
            limits = [panel.get_ylim() for panel in axes]
            for panel in axes:
                panel.set_ylim(np.min(limits), np.max(limits))
        # With two levels there is one curve, and only its label names the level.
        band_title = band._where.label.removeprefix("term ").removesuffix(self._scale)
        for panel, (level, _) in zip(axes, parts, strict=True):
            title = (
                band_title if not level else level if level.startswith(name) else f"{name}: {level}"
            )
            panel.set_title(wrapped(title), fontsize="medium")
            tidy_dates(panel)
