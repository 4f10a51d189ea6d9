"""The disease model: its formula, its terms and their priors.

A row's count is Poisson with the mean ``expected * exp(eta)``, or binomial with eta on the logit
scale. For group g, period t and area i::

    eta[g, t, i] = intercept + BYM2[i] + quadratic(log density[i]) + region[i]  constant in time
        + covariates @ beta + curves(covariates) + smooth field[i]              exposures
        + level[g] + BYM2[g, i]                                                 groups
        + line + bend + season + short-term variation + noise [g, t]            common to all areas
        + t * BYM2[i] + drift[t, i] + transient BYM2[t, i]                      space and time
        + t * BYM2[g, i] + drift[g, t, i]
        + an outlier effect[g, t, i]

A term is there only if the data have its dimension. BYM2 is the map of Riebler et al. (2016): a
scaled intrinsic autoregression (ICAR) plus independent effects, with a total SD and a spatial
share. Every SD is on the scale of the log risk. A `Hyperparameter` is written below with its name
and its prior median, and then perhaps the prior SD of its logarithm and a guess to start from.

The *bend* is a smooth departure from the line, and the *drift* a slow autoregression. A `Tail`
is an outlier component, called a *wide effect*: with a small probability, a further normal effect
of large SD. Such heavy tails let the data say, gradually and with no test, that something is unlike
all the rest: a run of rows (an outbreak), an area's lasting level, a step in its drift, or one
period's whole map (an epidemic year).
"""

import numpy as np

from gisspatialstats.core.arrays import Array
from gisspatialstats.disease.design import Design
from gisspatialstats.disease.latent import kernels
from gisspatialstats.disease.latent.priors import ExponentialSD, Hyperparameter, Share
from gisspatialstats.disease.latent.terms import AreaEffect, CommonEffect, Regression, Tail, Term

# The names of the terms that results speak of.
DENSITY, SEASON, TRANSIENT = "density", "season", "transient map"
TREND = ("line", "bend", "level of each period")
UNSEASONAL = (*TREND, "noise", "short-term variation")
LASTING_CHANGE = ("slopes", "drift", "group slopes", "group drift")
GROUP_MAPS = ("group maps", "group slopes", "group drift")

COVARIATE_SD = 2.5  # for one SD of a covariate: wide, but finite for a class with no case
_WIDE = Tail(probability=0.02, sd=0.5)


def default_model(design: Design) -> list[Term]:
    """List the terms of the formula in this module's docstring."""
    is_single = design.groups == len(design.times) == 1
    lasting = AreaEffect(
        "map",
        _loading(design),
        sd=Hyperparameter("SD of the map", 0.17, spread=0.65),
        share=Share("spatial share of the map"),
        regressions=(*_density(design), *_regions(design), *_smooth_field(design)),
        # A large population averages over more local differences, so the variance of its
        # independent effect is multiplied by size^-0.4.
        own_scale=np.clip(design.size**-0.4, 1 / 4, 2),
        area_tail=None if is_single else _WIDE,
    )
    if is_single:  # each area has one row, so the rows' outlier component is also the areas'
        return [lasting, *_exposures(design), _WIDE]
    wide_row = Tail(
        Share("chance of a row's wide effect", 0.01, spread=1.2),
        Hyperparameter("SD of a row's wide effect", 0.7, spread=0.5),
        persistence=0.8 if design.is_within_year else 0.3,
    )
    terms = [lasting, *_exposures(design), *_groups(design), wide_row]
    return terms + (_common_in_time(design) + _areas_in_time(design) if design.span else [])


def textbook_model(design: Design) -> list[Term]:
    """List the terms of the textbook model: a BYM2 map with Riebler et al.'s priors, P(SD > 1) =
    0.01 and P(share < 1/2) = 2/3, and a level with a vague prior for each group and period.

    Regions and covariates are added only if the user names them.
    """
    lasting = AreaEffect(
        "map",
        _loading(design),
        sd=ExponentialSD("SD of the map", np.log(2) / np.log(100), spread=1.2),
        share=design.graph.share_prior("spatial share of the map"),
        regressions=_regions(design),
    )
    levels = CommonEffect("level of each period", np.eye(design.groups), kernels.independent, 5.0)
    return [lasting, levels, *_exposures(design)]


def _density(design: Design) -> tuple[Regression, ...]:
    """Return a linear and a quadratic term in the log density of the population, so that a small
    rural area is drawn towards other rural areas.

    Their prior SDs are multiples of the map's, so these terms vanish if the risk is the same
    everywhere.
    """
    if design.density is None:
        return ()
    return (
        Regression(DENSITY, design.density[:1], sd=0.45, relative=True),
        Regression("squared density", design.density[1:], sd=0.15, relative=True),
    )


def _regions(design: Design) -> tuple[Regression, ...]:
    """Return an independent normal effect for each region, if there are regions."""
    if design.regions is None:
        return ()
    return (Regression("regions", design.regions, Hyperparameter("SD of the regions", 0.05, 1.0)),)


def _smooth_field(design: Design) -> tuple[Regression, ...]:
    """Return a smooth Gaussian process over the areas, if there are covariates.

    An ICAR is rough, and fits a broad pattern poorly. Without this term such a pattern would be
    attributed to any smooth covariate, with limits that are too narrow.
    """
    if not design.covariates:
        return ()
    functions, spectrum = design.smooth_basis()
    sd = Hyperparameter("SD of the smooth field", 0.1, spread=1.0)
    width = Hyperparameter("squared width of the smooth field, over the finest", 2.0)
    return (Regression("smooth field", functions, sd, spectrum=spectrum, power=width),)


def _exposures(design: Design) -> list[Term]:
    """Return a linear term for each covariate, and a penalised spline too for each smooth one."""
    terms: list[Term] = []
    for each in design.covariates:
        terms.append(Regression(each.name, each.standardised(each.values), COVARIATE_SD))
        if each.smooth:
            sd = Hyperparameter(f"SD of the bends in {each.name}", 0.2, spread=1.2)
            terms.append(Regression(each.name, each.spline_basis(each.values), sd))
    return terms


def _groups(design: Design) -> list[Term]:
    """Return a level and a BYM2 map for each group. The groups share the main map, so these maps
    are only their departures from it.
    """
    if design.groups == 1:
        return []
    return [
        CommonEffect("level of each group", np.eye(design.groups), kernels.constant, 5.0),
        AreaEffect(
            "group maps",
            _loading(design, design.group_contrasts()),
            sd=Hyperparameter("SD of a group's own map", 0.08, spread=1.0),
            share=Share("spatial share of a group's own map"),
            regressions=_density(design),
        ),
    ]


def _common_in_time(design: Design) -> list[Term]:
    """Return the terms in time that all areas share: a line, a smooth departure from it,
    independent noise, and for short periods short-term variation and a season.

    Each term has a correlation of 1/2 between any two groups.
    """
    alike, seen = (np.eye(design.groups) + 1) / 2, design.times[: design.observed]
    terms: list[Term] = [
        CommonEffect("line", alike, kernels.linear, 0.5, (seen.mean(), seen.std())),
        CommonEffect(
            "bend",
            alike,
            kernels.matern,
            Hyperparameter("SD of the trend's bend", 0.05, spread=1.2),
            (design.span,),
        ),
        CommonEffect(
            "noise",
            alike,
            kernels.independent,
            Hyperparameter("SD of a period's level", 0.02, 1.5, design.level_sd / 4),
        ),
    ]
    if design.is_within_year:
        sd = Hyperparameter("SD of short-term variation", 0.02, 1.5, design.level_sd / 2)
        timescale = Hyperparameter("timescale of short-term variation", 2 * design.step)
        terms.append(CommonEffect("short-term variation", alike, kernels.matern, sd, (timescale,)))
    if design.has_season:
        sd = Hyperparameter("SD of the season", 0.2, 1.5, design.level_sd)
        roughness = Share("roughness of the season", 0.4, spread=1.0)
        terms.append(CommonEffect(SEASON, alike, kernels.periodic, sd, (roughness,)))
    return terms


def _areas_in_time(design: Design) -> list[Term]:
    """Return the space-time interactions: a BYM2 map of slopes, an independent and slow AR(1) drift
    in each area, and a BYM2 map that changes quickly. Groups get their own slopes and drift too.
    """
    seen = design.times[: design.observed]
    line = ((design.times - seen.mean()) / seen.std())[:, None]
    terms: list[Term] = [
        AreaEffect(
            "slopes",
            line * _loading(design),
            sd=Hyperparameter("SD of the areas' slopes", 0.04),
            share=Share("spatial share of the areas' slopes"),
            regressions=_density(design),
        ),
        AreaEffect(
            "drift",
            _loading(design),
            sd=Hyperparameter("SD of an area's drift", 0.04),
            share=0.0,
            timescale=Hyperparameter("timescale of an area's drift", design.span),
            # A jump from one year to the next may be lasting. With shorter periods it is taken for
            # an outbreak, which the cells' own heavy tail describes.
            area_tail=None if design.is_within_year else Tail(probability=0.002, sd=0.5),
        ),
        AreaEffect(
            TRANSIENT,
            _loading(design),
            sd=Hyperparameter("SD of the transient map", 0.03, 1.2, design.interaction_sd),
            share=Share("spatial share of the transient map"),
            timescale=Hyperparameter("timescale of the transient map", design.step / 2),
            map_tail=Tail(probability=0.05, sd=0.3),
        ),
    ]
    if design.groups > 1:
        terms += [
            AreaEffect(
                "group slopes",
                line * _loading(design, design.group_contrasts()),
                sd=Hyperparameter("SD of a group's own slopes", 0.02),
                share=Share("spatial share of a group's own slopes"),
                regressions=_density(design),
            ),
            AreaEffect(
                "group drift",
                _loading(design, np.eye(design.groups)),
                sd=Hyperparameter("SD of a group's own drift", 0.03),
                share=0.0,
                timescale=Hyperparameter("timescale of a group's own drift", design.step),
            ),
        ]
    return terms


def _loading(design: Design, by_group: Array | None = None) -> Array:
    """Repeat (groups, maps) loadings in every period. By default, all groups share one map."""
    maps = np.ones((design.groups, 1)) if by_group is None else by_group
    return np.repeat(maps[:, None], len(design.times), axis=1)
