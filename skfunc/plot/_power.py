"""Power against the number of subjects."""

from typing import Any, Self

import pandas as pd

from skfunc.plot._style import COLORS, GREY, add_legend, get_axes


class PowerDisplay:
    """Power with its limits against the number of subjects, with a line for each number of curves.

    Parameters
    ----------
    table : DataFrame
        From a bootstrap's ``power``.

    Attributes
    ----------
    lines_, fills_ : list of Artist
        The powers and their limits.
    ax_ : Axes
        The axes.
    figure_ : Figure
        The figure.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    def from_table(cls, table: pd.DataFrame, *, ax: Any = None, target: float = 0.8) -> Self:
        """Draw a table of powers.

        Parameters
        ----------
        table : DataFrame
            From a bootstrap's ``power``.
        ax, target
            As in :meth:`plot`.

        Returns
        -------
        display : PowerDisplay
            The figure and its artists.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> from skfunc import WildBootstrap, datasets, make_curve_model
        >>> from skfunc.plot import PowerDisplay
        >>> data = datasets.make_paper_simulation(20, mean="c", n_points=24, random_state=0)
        >>> boot = WildBootstrap(make_curve_model("x"), n_resamples=99, random_state=0)
        >>> boot = boot.fit(data.X, data.Y, groups=data.groups)
        >>> table = boot.power("x", effect=1.0, n_subjects=[10, 40], n_simulations=10)
        >>> display = PowerDisplay.from_table(table)
        >>> len(display.lines_)
        1
        >>> plt.close(display.figure_)
        """
        return cls(table).plot(ax, target=target)

    def plot(self, ax: Any = None, *, target: float = 0.8) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, a new figure.
        target : float, default=0.8
            The power to mark with a line.

        Returns
        -------
        self : object
            The display, with its artists set.

        Examples
        --------
        >>> import matplotlib.pyplot as plt
        >>> import pandas as pd
        >>> from skfunc.plot import PowerDisplay
        >>> rows = {"n_subjects": [10, 40], "power": [0.3, 0.9], "lower": 0.2, "upper": 1.0}
        >>> display = PowerDisplay(pd.DataFrame(rows)).plot(target=0.9)
        >>> display.ax_.get_ylabel()
        'power'
        >>> plt.close(display.figure_)
        """
        table = self.table.reset_index()
        if not {"n_subjects", "power", "lower", "upper"} <= set(table.columns):
            raise ValueError("table lacks n_subjects, power, lower or upper. Pass boot.power(...).")
        (self.ax_,) = get_axes(ax)
        self.figure_, entries = self.ax_.figure, []
        self.lines_: list[Any] = []
        self.fills_: list[Any] = []
        parts = table.groupby("n_curves") if "n_curves" in table else [(None, table)]
        for number, (n_curves, part) in enumerate(parts):
            rows, color = part.sort_values("n_subjects"), COLORS[number % len(COLORS)]
            sizes, limits = rows["n_subjects"], (rows["lower"], rows["upper"])
            shade = self.ax_.fill_between if len(rows) > 1 else self.ax_.vlines
            self.fills_.append(shade(sizes, *limits, color=color, alpha=0.18))
            self.lines_ += self.ax_.plot(sizes, rows["power"], color=color, marker="o")
            label = "power, with 95% limits" if n_curves is None else f"{n_curves} curves a subject"
            entries.append((self.lines_[-1], label))
        entries.append((self.ax_.axhline(target, color=GREY, linestyle="--"), f"{target:.0%}"))
        self.ax_.set(xlabel="subjects in all", ylabel="power", ylim=(0, 1.02))
        add_legend(self.ax_, entries)
        return self
