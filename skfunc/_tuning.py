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

# The resolution of limits

#: Limits take the finest resolution that widens them by at most this. With smooth noise that
#: leaves no bias at all, also none too faint to detect.
AFFORDABLE_WIDTH = 1.3
#: "undersmoothed" redraws the noise within the basis, but takes that of the detail to be normal.
#: Affording less keeps its level on skewed curves.
AFFORDABLE_IF_REDRAWN = 1.1
#: A finer one is taken at any cost if it differs at this level, which covers sharp effects.
FALSE_DETAIL_RATE = 0.01
#: What resolutions this many times as fine add, beyond this share of its noise, widens that side.
#: That covers a sharp effect which is too faint for the last rule.
SUSPECT_STEPS, SUSPECT_DETAIL = (2, 4), 0.5
#: A finer function fades out as a subject's leverage on it rises this far towards 1, and a basis
#: needs this mean trust. Both keep sparse subjects' own noise from passing for detail.
EXCESS_LEVERAGE = (0.28, 0.55)
LEAST_TRUST = 0.7
#: It fades in between these numbers of events, so that a night without any gives no finding.
EVENTS_FOR_DETAIL = (1.0, 4.0)
#: Where more subjects than this share a time, they are compared within it. That keeps a sharp mean
#: from passing for an effect between groups that are sampled differently.
FEW_AT_A_NODE = 3.0

# Steadying

#: With this many subjects or fewer, a small standard error is raised all the way to its
#: neighbours' mean. That covers skewed and sparse curves.
STEADYING = 30.0
#: Neighbours lie within one of this many steps along the curve, which keeps quiet stretches narrow.
STEADYING_STEPS = 6
#: The whole curve has this share in that mean, which lowers the critical value of rare events.
STEADYING_FROM_AFAR = 0.3
#: No value counts for more than this quantile of its curve, so that a burst of noise widens
#: only its own stretch.
STEADYING_CEILING = 0.9

# The moderated band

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
#: Degrees of freedom fall by this weight of how unevenly subjects share a curve's variance, which
#: covers counts and outliers, but no lower than this, which keeps sparse bands finite.
WEIGHT_OF_CONCENTRATION = 1.0
FEWEST_DF = 3.0
#: This share of the pool's degrees of freedom is that of the borrowers themselves. That covers the
#: ends of a surface, where the variance may leave its trend.
LOCAL_SHARE_OF_POOL = 0.2
#: A subject with more than its share of the events has its leverage raised, up to this. That covers
#: counts of which two or three subjects have most.
MOST_OBSERVED_LEVERAGE = 0.7
#: The limit on the side of the long tail grows by this for each unit of skewness.
SKEW = 0.75
#: A test takes this share of the band's allowances for skew and for small standard errors, which
#: holds its size on real curves.
CAUTION_IN_TESTS = 0.5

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
#: The jackknife overstates the variance of a fit that jumps, as trees do. Between the two ratios to
#: the variance from this many halvings, it is scaled down to the margin. That narrows such bands.
N_HALVINGS = 12
SMOOTH_RATIO = 1.3
ROUGH_RATIO = 1.8
HALVES_MARGIN = 1.15
#: These restore the coverage where a few subjects decide one of a band's curves.
WIDENING_FOR_CONCENTRATION = 0.6
MOST_WIDENING_OF_REFITS = 1.15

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
#: Across a covariate, a bias calls for a finer basis at these multiples of its noise and of the
#: standard error. They are low, since too fine a basis costs only some width.
BIAS_FOR_CHOOSING = (3.4, 0.25)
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

#: A bias warns at these multiples of its noise and of the standard error.
BIAS_OF_BASIS = (3.7, 0.6)
BIAS_OF_SMOOTHING = (3.2, 1.5)
#: The fewest effective subjects at which each method kept its level.
FEWEST_SUBJECTS = {"moderated": 2.5, "undersmoothed": 5.0, "studentized": 5.0, "integrated": 4.0}
FEWEST_UNSTUDENTIZED = 20.0
FEWEST_FOR_REFITS = 20
FEWEST_WITH_POOLED_ERRORS = 3.0
#: Losing a larger share of replicates can move a band or a p-value visibly.
TOLERATED_LOSS = 0.02
#: The level of the tests behind warnings.
FALSE_ALARM_RATE = 0.002
#: A smaller ratio of residual standard deviations does the residual bootstrap no harm.
SPREAD_RATIO = 1.2
#: With fewer subjects for each function of the covariates, redrawing subjects is erratic.
SUBJECTS_PER_FEATURE = 10
#: A range of this many interquartile ranges leaves the middle half between two knots.
LONGEST_TAIL = 20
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
