"""The tuned constants that shape a p-value, grouped by method, each with its reason.

Numerical tolerances, the resolution of grids and batch sizes stay beside the code that uses them.
`benchmarks/ablation.py` measures what a rule buys by setting its constant to a neutral value, so
read a rule's constant as `constants.NAME` at the time of use.
"""

# ---- The ladder: the degrees of smoothness at which the adaptive test looks ----

# Penalised degrees of freedom of the rungs that follow h_FS. benchmarks/ladder.py compares others.
LADDER_DF = (4.0, 10.0, 24.0)
# A rung needs this many times the df of the one before, or it would repeat that test.
RUNG_SPACING = 1.5
# The finest rung has at least this many times the df of the first, which grows with n.
FINEST_OVER_FIRST = 2.0
# Caps on a rung's df, as shares of the residual df and of the basis's rank. A rung that fits nearly
# every residual direction has none left to compare them with.
FINEST_SHARE = 0.6
MAX_SHARE_OF_RANK = 0.9
# A rule that chooses λ from y must not also choose its basis from y, so it gets one for this df.
DF_FOR_SEARCH = 24.0

# ---- The truncated eigenbasis, on which covariances are estimated and tests run under them ----

# The number of leading eigenvectors kept: twice the df of the usual finest rung.
DIRECTIONS = 48
# A finer rung gets this many for each of its df, up to a limit that bounds the cost.
DIRECTIONS_PER_DF = 2
MAX_DIRECTIONS = 256

# ---- Unequal variance: the curve that is removed before residuals are squared ----

# It has at least this many directions, or one for every few residual df, so that a strong curve is
# not taken for noise. It may use only a share of the residual df.
CURVE_MIN_DIRECTIONS = 16
CURVE_DF_PER_DIRECTION = 4
CURVE_MAX_SHARE = 0.7
# A far point's residual may be curve or noise. To count it as noise, the likelihood's penalty for a
# curve's complexity is multiplied by a + b × the largest share of one row in the first direction.
# These are (a, b) when the variance is estimated, and when constant variance is checked.
FIT_PRICE = (0.6, 1.5)
CHECK_PRICE = (1.0, 14.0)

# ---- Unequal variance: the check of constant variance ----

# Constant variance is credible if the check's p-value is above this level.
CHECK_LEVEL = 0.06
# The check has little power at a dozen rows, so the level rises by (FEW_ROWS / residual df)³.
FEW_ROWS = 6.0
# It also has little where one row's share of the first direction exceeds FAR_SHARE. The level rises
# by the excess, which fades as (FAR_ROWS / residual df)² in larger samples.
FAR_SHARE = 0.25
FAR_ROWS = 80.0
# The weights and the covariates are checked alone too, lest the many columns of x drown them.
SEPARATE_CHECKS = True
# A fit that assumes constant variance warns when the check's p-value is below this.
VARIANCE_WARNING_LEVEL = 0.005

# ---- Unequal variance: the regression of log variance ----

# Prior sds of its coefficients. With two trends, sd ∝ x for a log-normal x is within two prior sds.
TREND_SD = 1.0
ENDS_SD = 0.3  # of a column that rises at both ends
WAVE_SD = 0.3
COVARIATE_SD = 0.5
WEIGHT_SLOPE_SD = 0.7  # weights that say nothing about the variance need a slope of one
LEVEL_SD = 1.5  # of each compared group's own log variance
# Cosines of the rank follow a hump a tenth of the rows wide. Their sd falls as a power of frequency.
WAVES = 12
WAVE_DECAY = 0.75
# Limits (max − median) / (median − min) in the log-like trend, since ties can make that infinite.
LONGEST_TAIL = 100.0
# With more predictors than this each gets one column. Covariates beyond the limit get none.
MAX_VARIANCE_CURVES = 6
MAX_VARIANCE_COVARIATES = 60
# The curve and the variance are fitted in turn, with a fixed number of damped Newton steps each time.
VARIANCE_ROUNDS = 4
VARIANCE_NEWTON_STEPS = 2
VARIANCE_MAX_STEP = 2.0
# No row's log variance is put further than this from the typical one.
MAX_LOG_VARIANCE = 12.0
# Heavy tails make squared residuals noisier, so the prior counts for more as the kurtosis grows.
KURTOSIS_SCALES_PRIOR = True
# The effects of an absorbed factor's small levels depend on the weights, so both are refitted in turn.
LEVEL_ROUNDS = 4

# ---- Unequal variance: the sandwich ----

# The share of each row's squared error that comes from the null's residuals; the rest comes from the
# curve's. Among three or more compared groups, the curve has so many df that it hides a small one's noise.
NULL_SHARE = 0.5
NULL_SHARE_OF_MANY = 0.8
# Estimating the weights leaves at least this share of the denominator's df, which must stay positive.
MIN_DF_SHARE = 0.25
# If compared groups have variances of their own, the denominator has at most Satterthwaite's df.
SATTERTHWAITE = True

# ---- Serial correlation: the autoregression ----

# At uneven times a little measurement noise makes close pairs differ, and ρ would come out far too
# low. These are the variances tried for it, in units of 1 − ρ.
NUGGETS = (0.0, 0.1, 0.5, 2.0)
# AIC misses weak later lags, which add up in the long-run variance. Five imitate an ARMA(1, 1).
MIN_LAGS = 3
MAX_LAGS = 5
ROWS_PER_LAG = 10
# Above this lag-one correlation a strong curve may have set the variogram, which is estimated again.
REESTIMATE_VARIOGRAM_ABOVE = 0.3
# The log likelihood by which a strong curve must beat the correlation that could imitate it.
OVERWHELMING = 10.0
# A fit's prior for ρ is tapered by this power of 1 − ρ², since the likelihood is flat near ρ = 1.
RHO_TAPER = 1.5
# A fit's curve has an even prior on log df from here up.
SERIAL_FIT_MIN_DF = 0.3
# A fit keeps this many directions for each of its df, lest many cycles pass for correlation.
SERIAL_DIRECTIONS_PER_DF = 1.5
SERIAL_MAX_DIRECTIONS = 192
# Bounds on the rough ρ that whitens a series before its variance is modelled.
ROUGH_RHO_RANGE = (-0.99, 0.9999)

# ---- Serial correlation: the test ----

# A rung finer than this share of the residual df cannot be told from correlation.
SERIAL_SHARE = 0.15
# ρ is estimated beside a random curve of a + b√(the rung's df) degrees of freedom. With fewer, ρ absorbs
# the departure. With more, the curve absorbs noise. (a, b) give a size just under 0.07 at n = 100.
SERIAL_CURVE_DF = (1.5, 1.3)
SERIAL_CURVE_MIN_DF = 0.5
# A lone rung's curve has this many df less, since no cautious neighbour offsets it.
LONE_RUNG_DF = 1.0
# Each tested column that is not shrunk absorbs noise too, and counts for this many df of the curve.
UNSHRUNK_COLUMN_DF = 0.5
# The prior odds that the curve has twice those df.
ROUGH_ODDS = 4.0

# ---- Groups ----

# Fewer groups than this have too few patterns of signs, and too noisy a sandwich.
FEWEST_GROUPS = 10
# Only efficiency rests on the working covariance, so a fixed count and a coarse grid serve.
EM_STEPS = 20
WORKING_RHOS = (0.0, 0.3, 0.55, 0.75, 0.9)
# So many directions keep most of a smooth curve out of the random effects. Each needs some residual df.
SMOOTH_DIRECTIONS = 3
DF_PER_SMOOTH_DIRECTION = 3
# Where each group has one x, flips are conservative, so the working covariance may be estimated
# beside a smooth curve and not under the null.
SHARPER_FOR_ONE_X = True
# Subjects are taken to drop out if their last x spread this many times as widely as their first.
DROPOUT_SPREAD = 2.0
# The rung that tests the unpenalised differences from the null alone has this much of the bends.
NO_BENDS_DF = 1e-3
# Fewer flips than this beyond a value no longer measure its tail, and a limit law takes over.
TAIL_ANCHOR = 10
# Among many groups only the most influential are flipped; the others' sum is as good as normal.
FLIPPED_GROUPS = 256
# If a compared level has few groups their flips have too short a tail, so this share is made normal.
BLUR = 0.1
# A fit's sandwich corrects the residuals for the leverage of at most this many penalised directions.
LEVERAGE_DIRECTIONS = 16

# ---- Surveys ----

# The fewest degrees of freedom, units less strata, at which the test's size has been measured.
FEWEST_DESIGN_DF = 8
# A curve's smoothing goes by the mean design effect of so many of its smoothest directions.
DESIGN_DIRECTIONS = 8

# ---- Binary and count responses ----

# Below each p-value the statistic moves this far toward the likelihood ratio, on the log scale, if that
# is smaller. With few events the score rejects too often at 0.05 and the ratio far too seldom.
CONFIRMATIONS = {0.1: 0.2, 0.005: 1.0}
# With more null coefficients than this, their first-order bias is taken out of the working residuals.
FEW_COEFFICIENTS = 10
# A fitted probability's own variance then makes μ(1 − μ) too small, by a factor of no less than this.
MIN_VARIANCE_FACTOR = 0.1
# A proportion near a half has light tails, which cut the statistic's variance to no less than this share.
MIN_BINOMIAL_SPREAD = 0.5
# Overdispersions within this deviance of the best are plausible, and the most cautious one is taken.
PLAUSIBLE_DEVIANCE = 2.0
# Small counts are not underdispersed. Holding their scale above this keeps the overdispersion finite.
MIN_COUNT_SCALE = 0.5
# A p-value below the first must stand under an estimated variance too, if a check of the variance has a
# p-value below the second. That is lenient, as the check is weak and a false alarm costs little power.
SECOND_CHECK_BELOW = 0.2
DOUBT_LEVEL = 0.3

# ---- Differences between groups' curves ----

# The groups' common curve always gets this many bends, as GML can smooth a slight one away.
FEWEST_COMMON_BENDS = 3
# Prior sds of a difference in level, in slope and in the smoothest bend.
DIFFERENCE_LEVEL_SD = 1.0
DIFFERENCE_SLOPE_SD = 0.7
DIFFERENCE_BEND_SD = 0.45
# The differences share this many bends, within a range for each, which bounds the cost of many groups.
DIFFERENCE_BENDS = 96
BENDS_PER_DIFFERENCE = (6, 40)
# The first rung has this many df for each difference, up to a share of the basis's rank.
DF_PER_DIFFERENCE = 1.5
DIFFERENCE_MAX_SHARE = 0.75

# ---- A sum of curves ----

# Each curve starts with this many bends, as many as mgcv's default has columns.
FIRST_BENDS = 10
# It gets twice as many if the fit keeps this share of its last bend, or if the residuals' sum of squares
# along the next ones has a p-value below this level.
SATURATED_SHRINKAGE = 0.25
HIDDEN_DETAIL_LEVEL = 1e-3

# ---- Curves that stay in the model while another is tested ----

# Such a curve's bend is left unpenalised if its fit keeps this share of it. The rest is then negligible.
VISIBLE_SHRINKAGE = 0.02
# A curve of fewer df beyond its line is no more than chance gives. It keeps no bends, unless they resemble
# the tested curve's first COMPARED_BENDS. Of those that do, the first ALIKE_BENDS always stay.
CLEAR_DF = 1.5
COMPARED_BENDS = 6
ALIKE_BENDS = 3
# The other curves may take one residual degree of freedom in so many.
ROWS_PER_BEND = 3
