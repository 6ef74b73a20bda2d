"""Every constant that was chosen by simulation, with what it buys.

Those that a method asked for by name depends on must keep their values; tests/release pins them.
"""

# Smoothing for limits

#: Limits come from lambdas this much smaller, so that their bias is small beside the noise.
UNDERSMOOTHING = 20.0
#: The average column's penalty is at most this share of one subject's weight. That covers a faint
#: curvature, on which a criterion sends lambda to infinity.
PENALTY_CAP = 0.5
#: Across a covariate this share of the cap stays, which keeps a band finite between subjects.
LEAST_PENALTY_ACROSS = 0.04

# The default band

#: A standard error is raised to the mean of this share of its curve, but not past its own upper
#: confidence limit at this level. That covers skewed curves, and keeps quiet stretches narrow.
NEIGHBOURHOOD = 1 / 5
LEVEL_OF_RAISE = 0.99
#: Nor does it stay below its curve's median times this over its degrees of freedom. That covers a
#: night during which each of a few subjects has 0.
DF_OF_FLOOR = 2.0
#: A curve has at least this many degrees of freedom, which keeps the band of a lone subject finite.
FEWEST_DF = 2.0
#: The bias correction takes the finest bandwidth that widens a band, or the interval of a single
#: number, by at most this. With smooth noise that leaves no bias at all.
AFFORDABLE_WIDTH, AFFORDABLE_FOR_NUMBERS = 1.3, 1.1
#: A finer one is taken at any cost if it differs at this level, which covers sharp effects.
FALSE_BIAS_RATE = 0.01
#: What the next two bandwidths add, beyond this many times its noise, widens that side. That
#: covers a sharp effect which is too faint for the last rule.
SUSPECT_BIAS = 0.5
#: Where any finer one differs by this many times its noise, the limit reaches past it. That covers
#: a spike.
SPIKE = 2.5
#: At any time, a subject's leverage on the correction may rise this far towards 1. That keeps the
#: noise of sparse curves from passing for bias.
EXCESS_LEVERAGE = 0.4
#: Where more subjects than this share a time, they are compared within it. That keeps a sharp mean
#: from passing for an effect between groups that are sampled differently.
FEW_AT_A_NODE = 3.0
#: Under a smooth of a covariate, a subject is matched with one other for each such step of its
#: leverage. That keeps the band at the ends of a surface from being enormous.
MATCHED_LEVERAGE = 0.05
#: The residual variance is smoothed until it rests on this many subjects, or on half of them. That
#: keeps Cohen's d of sparse curves from being too large and too noisy.
ENOUGH_FOR_A_VARIANCE = 50

# The default test

#: The bandwidths that make the copies of the curves, as shares of their length.
SCALES = (0.005, 0.02, 0.08, 0.32)
#: With fewer degrees of freedom, and a small group that looks this many times as variable as the
#: rest, the signs are checked by an F field. Alone, they reject far too many nulls there.
FEW_DF, NOISIER = 10.0, 1.5
#: In crossed groups and surveys, the field checks the signs below this many df.
HANDFUL_DF = 3.0
#: The field's p-value stands alone up to this. So few subjects have too few signs to confirm it.
CLEAR_IN_A_FIELD = 0.02

# statistic="studentized"

#: At this leverage a subject's own residuals and the pool count equally. Pooling keeps a band that
#: rests on a few subjects from being either enormous or wrong.
HALF_POOLED_LEVERAGE = 0.15
#: A smaller share of the pool is dropped, which saves its cost.
LEAST_POOLED = 0.02
#: Subjects with less of the edf are not refitted in replicates, which makes large studies quick...
SLIGHT_EDF = 0.05
#: ...but at least this many are, so that the pool is steady.
FEWEST_DONORS = 100
#: The replicates of statistic="studentized" understate the tail where leverage is uneven, or where
#: subjects have slopes of their own. These restore the size there, for each unit of leverage...
WIDENING_FOR_UNEVEN_LEVERAGE, WIDENING_FOR_LEVERAGE = 0.75, (0.15, 0.5)
#: ...up to this factor, which keeps the bands of surfaces from being too wide.
MOST_WIDENING = 1.1
#: Leverages are scaled by these, with and without covariates that vary within subjects. That keeps
#: a residual which is only rounding and penalty from being blown up.
MOST_LEVERAGE_WITHIN = 0.9
MOST_LEVERAGE = 0.999
#: The ridge, in subjects, on the trend of the variance along a covariate. It keeps the pool's scale
#: from following single subjects.
VARIANCE_RIDGE = 3.0

# Replicates of every method

#: Up to this many subjects, six multipliers stand in for signs, which give too few replicates.
FEW_SUBJECTS = 12
#: A left-out error is inflated by at most this. Beyond it, it is the others' extrapolation, and
#: only widens the band.
MOST_INFLATION = 25.0
#: The studentized wild band widens with the typical leverage, up to this one.
MOST_TYPICAL_LEVERAGE = 0.9
#: Only this many subjects' shares of a sandwich are recomputed in a replicate, which bounds its
#: cost. Any others are so many, and each so slight, that their sum hardly varies.
MOST_TRACKED = 500
#: A tested term's penalty, in light penalties for each subject. Under the null it can bias nothing,
#: and it buys power against smooth effects.
TEST_SMOOTHING = 2.0
#: A peak's critical value comes from this many comparisons on a curve, or on each side of a
#: contrast, which bounds its cost.
PEAK_RIVALS = 60
PEAK_RIVALS_PER_SIDE = 12

# Families and correlations

#: Critical values grow by this share of the link's standard error, up to the factor below. That
#: restores the coverage of rare events and skewed counts.
BENDING = 0.25
MOST_WIDENING_FOR_BENDING = 1.15
#: The bias correction of a family is halved where this many events are expected at a time.
EVENTS_OF_RIDGE = 3.0
#: The rule of three: no band of a mean rules out this many times the pseudo-events. That covers a
#: rate where no events were seen.
UNSEEN_PSEUDO_EVENTS = 6
#: An estimated correlation stops here, so that differences between subjects keep some weight.
MOST_CORRELATION = 0.99
#: Under "within", a subject's own curve may take this share of its points, so that some are left.
MOST_POINTS_ABSORBED = 0.6
#: Under "within", a covariate with at most this many values sets conditions, which every subject
#: then weights alike. One with more is an amount, and subjects in whom it varies more count more.
MOST_CONDITIONS = 8

# Estimators that are refitted in full

#: With more subjects than this they are left out in groups, which bounds the number of fits.
MOST_FOLDS = 50

# Automatic smoothing

#: Along time, the noise is this share of what subjects show, and otherwise that of independent
#: points. At 1 a faint, sharp effect is fitted worse than by raw means; less leaves noise in.
SUBJECTS_SHARE = 0.4
#: The pilot's penalty along time, in light penalties. It only keeps the pilot determined.
PILOT_PENALTY = 0.05
#: A subject's residuals are corrected for a leverage of at most this. A higher limit keeps a
#: surface of a dozen subjects from bending where it should.
MOST_LEVERAGE_FOR_RISK = 0.5
#: Without groups, rows that share a covariate's value go together if, in effect, this many groups
#: remain. Fewer values are more likely doses or visits than subjects.
FEWEST_STAND_INS = 8

# The number of B-splines

#: An automatic basis starts from the second size where there are this many points for each
#: coefficient, or values for each function. That removes a bias which is too faint to detect, and
#: which a correlated covariate would take for its own effect.
FIRST_SIZES_IN_TIME = (14, 20)
FIRST_SIZES_ACROSS = (5, 7)
POINTS_PER_COEFFICIENT = 20
VALUES_PER_FUNCTION = 7
#: A covariate with at most this many values gets a function for each, if its subjects are enough.
MOST_DOSES = 14
#: Across a covariate, a bias calls for a finer basis at these multiples of its noise and of the
#: standard error. They are low, since too fine a basis costs only some width.
BIAS_FOR_CHOOSING = (3.4, 0.25)
#: If half of a column's distinct values lie in this share of its range, an automatic basis puts its
#: knots at their quantiles, and any other warns. That covers dilution series and long tails.
CROWDED_SHARE = 0.08
#: A covariate's curves identify a shape if they vary along it by this share of the most that they
#: do along any. Weaker shapes would make the whole surface's band many times as wide.
LEAST_SHARE_OF_A_SHAPE = 1e-3

# Prediction bands: these change the width, and not the coverage over all new subjects

#: With this many subjects, the spread on each side has half of the other's in it. That narrows
#: the bands of small studies.
SUBJECTS_FOR_SKEW = 4.0
#: The ridge, in subjects, on the trend of the spread along a covariate.
SPREAD_RIDGE = 4.0
#: A slope of this size has half that ridge, so that a small, noisy group keeps its own spread.
STEEP_SPREAD = 0.25

# Warnings: each value trades silent misses against false alarms

#: A working correlation is advised if it would leave less than this share of a standard error.
WORTHWHILE_WIDTH = 0.7
#: A bias warns at these multiples of its noise and of the standard error.
BIAS_OF_BASIS = (3.7, 0.6)
BIAS_OF_SMOOTHING = (3.2, 1.5)
#: The fewest effective subjects at which each method kept its level.
FEWEST_SUBJECTS = {"moderated": 2.5, "undersmoothed": 5.0, "studentized": 5.0, "integrated": 4.0}
FEWEST_SUBJECTS["cross-fitted"] = FEWEST_SUBJECTS["moderated"]
FEWEST_UNSTUDENTIZED = 20.0
FEWEST_FOR_REFITS = 20
FEWEST_WITH_POOLED_ERRORS = 3.0
#: Losing a larger share of replicates can move a band or a p-value visibly.
TOLERATED_LOSS = 0.02
#: The level of the tests behind warnings.
FALSE_ALARM_RATE = 0.002
#: That of the test of dropout, which has few events to go on.
DROPOUT_LEVEL = 0.01
#: A smaller ratio of residual standard deviations does the residual bootstrap no harm.
SPREAD_RATIO = 1.2
#: With fewer subjects for each function of the covariates, redrawing subjects is erratic.
SUBJECTS_PER_FEATURE = 10
#: An effect must be this many standard errors from the one within subjects to mislead.
MATERIAL_CONFOUNDING = 2.0
#: Fewer functions of time cannot follow one wave on top of a trend in a subject's own curve...
FEWEST_OWN_FUNCTIONS = 5
#: ...which is harmless if this share of a covariate's variance is within subjects.
MOSTLY_WITHIN = 0.9
#: A level's range may fall short of a request by this share of the column's range, as that of any
#: small sample does.
LEVEL_SLACK = 0.35
#: Past this share of a standard error, pseudo-events say more than the data do.
MOST_FROM_PSEUDO_EVENTS = 0.8
#: A fitted rate is as good as 0 if the whole study would expect fewer events than this at it.
FEWEST_EVENTS = 1.0
#: Limits make up for a survey's variance that is lost to the fit, but only up to this share.
MOST_ABSORBED = 0.3
#: A covariate's mean curve matters beside its overall mean if it has this share of its variance.
MOST_ALONG_TIME = 0.2
