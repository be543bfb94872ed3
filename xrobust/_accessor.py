"""The `robust` accessor: signatures and documentation. The work is done in the method packages."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from ._core.field import read_field
from ._core.limits import explains_memory
from ._covariance.api import evaluate
from ._covariance.fit_api import fit
from ._kriging.simulation import simulate_given
from ._learners import learner_for, predict_fit
from ._prediction.api import predict
from ._prediction.queries import exceedance, quantile
from ._prediction.validation import cross_validate
from ._summary import summary
from ._variogram.api import variogram
from ._veracity.api import weighted_mapping
from ._veracity.scoring import veracity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = Hashable | Sequence[Hashable]
Transform = str | float | None
Bounds = str | tuple[float | None, float | None] | None


@xr.register_dataarray_accessor("robust")
@xr.register_dataset_accessor("robust")
class RobustAccessor:
    """Robust geostatistics on an array, a Dataset or an earlier result."""

    def __init__(self, obj: xr.DataArray | xr.Dataset) -> None:
        self._obj = obj

    @explains_memory
    def variogram(
        self,
        *,
        estimator: str | Sequence[str] | None = None,
        lags: int | Sequence[int] | None = None,
        directions: Any = None,
        bins: int | Sequence[float] | None = None,
        max_distance: float | None = None,
        tolerance: float | None = None,
        pool: Names = None,
        window: int | Sequence[int] | Mapping[Hashable, int] | None = None,
        trend: str | None = None,
        covariates: Names = None,
        transform: Transform = None,
        reweight: bool = True,
        independent: tuple[int, int] | None = None,
        correction: str | None = None,
        dither: bool | float = False,
        max_samples: int | None = 2**20,
        seed: int = 0,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Estimate the semivariance γ(h) = Var(Z(s) − Z(s + h)) / 2 by direction and lag.

        The increments of the field are assumed stationary, and the robust estimators are scaled
        to be consistent where they are Gaussian. Dask input gives a lazy result, which does not
        depend on the chunks. Lazy coordinates are loaded at once.

        Parameters
        ----------
        estimator
            "matheron", "cressie", "dowd", "genton", "mcd_diff" or "mcd_org", or a list, which
            adds an `estimator` dimension. The default is "mcd_diff" on grids, which resists
            blocks of outliers, and "genton" on stations and with `bins`.
        lags
            On grids, a count of steps (default 10, or a third of the shorter side) or a list of
            steps such as [1, 2, 4, 8]. On stations, the number of bins (default 15).
        directions
            One or a list of "S-N", "E-W", "SW-NE", "SE-NW", "omni", azimuths in degrees, and on
            grids offsets (east, north) in cells. The default is the first four on grids, and
            "omni" on stations and with `bins`.
        bins
            Edges of distance bins (lo, hi], or their number. A grid's cells are then points.
        max_distance
            The longest distance. On stations the default is a third of their extent's diagonal.
        tolerance
            Degrees to either side of a direction, for stations and `bins` (default 22.5).
        pool
            Dimensions of replicates, whose pairs make one estimate.
        window
            On grids, a side in cells, a pair (y, x), or a side by dimension. Each such tile gets a
            variogram of its own, at its centre's coordinates, so that `fit` gives maps.
        trend, covariates
            "constant", "linear", "quadratic" or "legendre:N", and the names of further terms.
            They are fitted robustly to each slice and replicate, and removed.
        transform
            "log", "sqrt", a Box-Cox power, "normal_score", or "auto" for a shifted logarithm if
            the data are skewed. A model that is fitted to the result carries it into `krige`.
        reweight
            Whether MCD is refitted to all the vectors that the raw fit accepts.
        independent
            (mx, my), the columns and rows beyond which cells are independent. Gives the modified
            MCD estimators, an average over sets of independent vectors.
        correction
            "simulated" applies finite-sample factors for this grid size and these lags.
        dither
            The step of quantised values, or True to find it. Uniform noise over one step is
            added to break ties, and its variance is taken off again.
        max_samples
            Above this many pairs a lag, "dowd", "genton" and MCD use a sample of about this
            size. None for no cap. "matheron" and "cressie" always use every pair.
        seed
            Fixes the sample, the dither, the simulation and MCD's search.
        var
            The variable of a Dataset, unless only one is spatial.
        x, y, crs
            The spatial coordinates and their CRS, if they are not found or are wrong.

        Returns
        -------
        Dataset
            `gamma`, `pairs`, `distance` and `tie_fraction` on (..., direction, lag), and `status`
            for each slice. Estimators that can sample add `samples`, and MCD `inlier_fraction`.

        References
        ----------
        Gierse and Fried, "Nonparametric directional variogram estimation in the presence of
        outlier blocks".

        Examples
        --------
        >>> import numpy as np
        >>> noise = np.random.default_rng(0).normal(0, 2, (200, 200))
        >>> noise[:60, :60] += np.random.default_rng(1).normal(50, 20, (60, 60))  # a cloud
        >>> scene = xr.DataArray(noise, dims=("y", "x"))
        >>> found = scene.robust.variogram(estimator=["matheron", "mcd_diff"], lags=3)
        >>> found.gamma.sel(direction="E-W", lag=1).round().values
        array([42.,  4.])
        """
        return variogram(
            read_field(self._obj, var=var, x=x, y=y, crs=crs, pool=pool, covariates=covariates),
            estimator=estimator,
            lags=lags,
            directions=directions,
            bins=bins,
            max_distance=max_distance,
            tolerance=tolerance,
            window=window,
            trend=trend,
            transform=transform,
            reweight=reweight,
            independent=independent,
            correction=correction,
            dither=dither,
            max_samples=max_samples,
            seed=seed,
        )

    @explains_memory
    def fit(
        self,
        model: str | Sequence[str] = "matern",
        *,
        weights: str = "cressie",
        variance: float | None = None,
        range: float | None = None,
        smoothness: float | None = None,
        nugget: float | bool | None = None,
        anisotropy: str | None = None,
        azimuth: float | None = None,
        ratio: float | None = None,
        copula: str | Sequence[str] | None = None,
        dependence: float | None = None,
        azimuths: tuple[float, float] | None = None,
        separation: float = 45.0,
        criterion: str = "bic",
    ) -> xr.Dataset:
        """Fit a covariance model to each slice of this variogram, by weighted least squares.

        No starting values are needed. A variogram that does not level off gives status 3 and a
        model that holds only up to the longest lag.

        Parameters
        ----------
        model
            "exponential", "gaussian", "spherical" or "matern", or a list to choose from.
        weights
            "cressie" (pairs over the model's γ²), "distance" (pairs over distance²) or "none".
        variance, range, smoothness, nugget, azimuth, ratio, dependence
            A number fixes the parameter, and None leaves it free. ``nugget=False`` is zero.
        anisotropy
            None fits one curve to all directions. "geometric" adds `azimuth` and `ratio`.
            "copula" joins the models of two directions, each of any of the families.
        copula
            "normal" (default), "fgm" or "frank", or a list to choose from.
        azimuths, separation
            The two directions to join. By default, the best pair more than `separation` apart.
        criterion
            What chooses among families and pairs: "bic", "aicc", or "misfit" alone.

        Returns
        -------
        Dataset
            The family as `model`, its parameters, `effective_range`, the three criteria and
            `status` for each slice, and the variogram that was fitted.

        References
        ----------
        Cressie (1985), "Fitting variogram models by weighted least squares".
        Chakraborty (2019), "Contributions to Spatial Statistics and Big Data Analytics", Chapter 4.

        Examples
        --------
        >>> import xrobust
        >>> like = xr.Dataset(coords={"y": range(300), "x": range(300)})
        >>> field = xrobust.simulate(xrobust.covariance("spherical", range=6), like).squeeze()
        >>> model = field.robust.variogram().robust.fit(["gaussian", "spherical"])
        >>> model["model"].item(), round(model["range"].item())
        ('spherical', 6)
        """
        return fit(
            self._obj,
            model,
            weights=weights,
            variance=variance,
            range=range,
            smoothness=smoothness,
            nugget=nugget,
            anisotropy=anisotropy,
            azimuth=azimuth,
            ratio=ratio,
            copula=copula,
            dependence=dependence,
            azimuths=azimuths,
            separation=separation,
            criterion=criterion,
        )

    @explains_memory
    def mlqe(
        self,
        dim: Hashable = None,
        *,
        q: str | float | Sequence[float] = "auto",
        model: str = "matern",
        smoothness: float | None = None,
        nugget: bool = False,
        center: str | None = "site",
        transform: Transform = None,
        correct: bool = True,
        method: str = "auto",
        neighbors: int = 30,
        max_samples: int | None = 2**23,
        seed: int = 0,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Estimate a covariance from independent replicates, of which some are bad as a whole.

        It maximises Σ f^(1−q) over the replicates' Gaussian densities f, so that improbable ones
        lose weight. Gaps may differ between replicates. Dask input gives a lazy result, with all
        replicates of a slice gathered into one task. Lazy coordinates are loaded at once.

        Parameters
        ----------
        dim
            The dimension of replicates, unless there is only one beside space.
        q
            A number in (0, 1], where 1 is maximum likelihood, or a list, which adds a dimension
            `q`. "kappa" and "sqv" are the paper's rules. "auto" takes the largest q at which kappa
            is steady, keeps half of the replicates effective, and leaves out very quiet ones.
        model, smoothness, nugget
            The family, the Matérn's smoothness if it is to be fixed, and whether to fit a nugget.
        center
            "site" takes off each site's mean over the ordinary replicates, "replicate" each
            replicate's mean, "both" both, and None nothing.
        transform
            As for `variogram`. One transform serves all replicates, and comes before the centring.
        correct
            Whether to divide variance and nugget by q, which makes them consistent.
        method, neighbors
            "exact", or "vecchia" on so many neighbours. "auto" is exact up to 2,500 sites.
        max_samples
            Above this many values in a slice, or 500,000 sites, all replicates are used on a sample
            of at least 400 sites, which lies in small patches. None for no cap.
        seed
            Fixes Vecchia's order, and the sites of the diagnostic variograms.
        var, x, y, crs
            As for `variogram`.

        Returns
        -------
        Dataset
            A covariance model with `<name>_stderr`, `q`, `kappa`, `effective_replicates`, and for
            each replicate its `weight`, its variogram `gamma`, and whether that is `outlying`.

        References
        ----------
        Chen, Chowdhury and Genton, "Robust maximum Lq-likelihood covariance estimation for
        replicated spatial data".

        Examples
        --------
        >>> import xrobust
        >>> like = xr.Dataset(coords={"y": range(12), "x": range(12)})
        >>> fields = xrobust.simulate(xrobust.covariance("exponential", range=3), like, replicates=40)
        >>> fields[7] *= 3
        >>> found = fields.robust.mlqe("replicate", model="exponential")
        >>> int(found.weight.idxmin()), round(float(found["range"]))
        (7, 3)
        """
        from ._mlqe.api import mlqe  # loads SciPy's optimisers, which most calls do not need

        return mlqe(
            read_field(self._obj, var=var, x=x, y=y, crs=crs),
            dim,
            q=q,
            model=model,
            smoothness=smoothness,
            nugget=nugget,
            center=center,
            transform=transform,
            correct=correct,
            method=method,
            neighbors=neighbors,
            max_samples=max_samples,
            seed=seed,
        )

    def covariance(self, dx: Any, dy: Any = 0.0, *, nugget: bool = True) -> xr.DataArray:
        """This model's covariance at offsets east and north, which are numbers or arrays.

        At an offset of exactly zero it includes the nugget, unless `nugget` is False.
        """
        return evaluate(self._obj, dx, dy, nugget)

    @explains_memory
    def krige(
        self,
        model: xr.Dataset | str | None = None,
        target: xr.DataArray | xr.Dataset | None = None,
        *,
        trend: str | None = None,
        covariates: Names = None,
        transform: Transform = "auto",
        bounds: Bounds = "auto",
        neighbors: int | str | None = None,
        robust: bool = True,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Predict the noise-free field by ordinary or universal kriging.

        The result is lazy if the data, the model or the target is. Each slice of the data is
        gathered into one task, and lazy coordinates are loaded at once.

        Parameters
        ----------
        model
            A covariance model of what the trend leaves, whose slices are matched with the data's.
            With None, or the name of a family, each slice's own is fitted by restricted maximum
            likelihood: a Matérn by default, with a nugget and geometric anisotropy.
        target
            Any DataArray or Dataset with coordinates, in any CRS. The default is the data's own
            sites, gaps included.
        trend, covariates
            The terms of the unknown mean: by default those that the model was fitted with, or a
            constant. Covariates are looked up on the target by name.
        transform
            The scale on which the field is Gaussian: None, "log", "sqrt", a Box-Cox power or
            "normal_score". "auto" is the model's own, or with no model a shifted logarithm if the
            data are skewed. The map is in the data's units.
        bounds
            (low, high), either of which may be None, or None for no bounds. "auto" takes a declared
            valid range, and zero for data that pile up against it.
        neighbors
            How many of the nearest observations each prediction uses, or "all". The default is
            all of up to 1,000, and otherwise 32 that reach across survey lines and clusters.
        robust
            Whether values are screened and the errors follow the local roughness. False, with a
            given model, is textbook kriging, for which "auto" sets no bounds.
        var, x, y, crs
            As for `variogram`.

        Returns
        -------
        Dataset
            `prediction`, its error `field_stderr`, and `stderr` for a new observation. With no
            target also `weight`. `rejected`, `neighbors`, `status` and any fitted model for each
            slice. `quantile`, `exceedance` and `summary` work on it.

        Examples
        --------
        >>> import xrobust
        >>> ash = xrobust.sample("coalash")["coalash"]
        >>> model = ash.robust.variogram(trend="linear").robust.fit("exponential")
        >>> found = ash.robust.krige(model)
        >>> ash.where(found.weight < 0.1, drop=True).values
        array([17.61])
        """
        options = {
            "model": model,
            "trend": trend,
            "transform": transform,
            "bounds": bounds,
            "neighbors": neighbors,
            "robust": robust,
        }
        where = {"var": var, "x": x, "y": y, "crs": crs, "covariates": covariates}
        return predict(learner_for(self, self._obj, "krige", options | where), target)

    @explains_memory
    def frk(
        self,
        method: str = "student",
        *,
        trend: str = "linear",
        covariates: Names = None,
        reject: str = "values",
        transform: Transform = "auto",
        bounds: Bounds = "auto",
        basis: int | None = None,
        knots: Any = None,
        bins: int | xr.DataArray | None = None,
        shape: str | None = None,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Fit and map a field by fixed rank kriging: Z = Xβ + Sη + δ + noise, for basis functions S.

        It needs no variogram and no n × n matrix. Under "student" and "gaussian", η is a
        multiresolution Gaussian Markov random field, the detail δ is kriged from nearby sites, and
        a grid of any size is read tile by tile. Otherwise each slice is gathered into one task.
        Dask input gives a lazy result. The coordinates of stations, and `bins`, are loaded at once.

        Parameters
        ----------
        method
            "student": bilinear functions on a lattice and a Matérn field of short range,
            fitted by restricted maximum likelihood, after the values are screened under
            a Student-t mixture. "gaussian": the same with every value at full weight.
            "mad_l1" and "moments": a few bisquare functions, with their covariance from binned
            MADs or moments. Their predictions are linear in the data, outliers included.
        trend, covariates
            The terms of the mean.
        reject
            "values": spikes, clutter, thin stripes, and flat regions far outside all other values.
            "regions": also any region that a sharp jump cuts off, be it a cloud or a lake.
        transform, bounds
            As for `krige`.
        basis
            About how many functions cover the data. The default grows slowly with the sites, up
            to 80,000. For the binned methods it is up to 135.
        knots
            For the binned methods: a count, rows of (x, y), or a labelled array of sites, or a
            list with one of these for each resolution.
        bins
            For the binned methods: a count (default four a knot), or an array of each site's bin.
        shape
            For the binned methods: "circular" (default) or "elliptical" functions.
        var, x, y, crs
            As for `variogram`.

        Returns
        -------
        Dataset
            `prediction`, `stderr`, `field_stderr`, `weight` and `observed` on the data's sites,
            `beta`, `nugget`, `status`, and the model, from which `predict` works.

        References
        ----------
        Cressie and Johannesson (2008), "Fixed rank kriging for very large spatial data sets".
        Jelsema, Paul and McKean, "Robust estimation of reduced rank models to large spatial datasets".

        Examples
        --------
        >>> import xrobust
        >>> scene = xrobust.sample("landsat")["nir"][:60, :60]
        >>> scene[10:20, 10:20] = 255  # a cloud that saturates the sensor
        >>> fit = scene.robust.frk()
        >>> float(fit.weight[10:20, 10:20].max()), bool(fit.prediction[15, 15] < 100)
        (0.0, True)
        """
        model = {
            "method": method,
            "trend": trend,
            "reject": reject,
            "transform": transform,
            "bounds": bounds,
            "basis": basis,
            "knots": knots,
            "bins": bins,
            "shape": shape,
        }
        where = {"var": var, "x": x, "y": y, "crs": crs, "covariates": covariates}
        return predict(learner_for(self, self._obj, "frk", model | where), None, "fit")

    @explains_memory
    def veracity(
        self,
        *,
        delta: float | None = None,
        alpha: float | None = None,
        statistic: str = "median",
        phi: str = "exponential",
        decay: float = 1.0,
        shift: float = 1.0,
        reference: xr.DataArray | xr.Dataset | None = None,
        mixing: float | str = "auto",
        time_window: Any = None,
        covariates: Names = None,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Score each observation from 0 to 1: phi(|value − benchmark| / (alpha + spread)).

        The benchmark and the spread are the median and the interquartile range in a box around
        the site, itself included. An observation with under three values there gets NaN. Dask input
        gives a lazy result that does not depend on the chunks. Lazy coordinates are loaded at once.

        Parameters
        ----------
        delta
            The half-width of the box (s − delta, s + delta], in metres east and north for lon/lat.
            The default is 2.5 cells, or enough to test nearly all stations.
        alpha
            The baseline deviation, in the data's units. The default is each slice's usual spread.
        statistic
            The centre of a box: "median" or "mean".
        phi, decay, shift
            With λ = `decay` and c = `shift`: "exponential" exp(−λ x), "polynomial" (1 + x / c)^−λ,
            or "log" (log(1 + c + x) / log(1 + c))^−λ.
        reference, mixing
            Trusted stations or a grid, in any CRS, which are kriged to the sites. `mixing` is their
            share in the benchmark. "auto" trusts them more where neighbours are few.
        time_window
            The steps, or the duration, to either side over which the box extends in time.
        covariates
            Names of terms, such as elevation, whose effect is taken off before scoring.
        var, x, y, crs
            As for `variogram`.

        Returns
        -------
        Dataset
            `score`, `benchmark`, `spread`, `neighbors` and `observed` in the input's shape, and
            the `delta` and `alpha` used.

        References
        ----------
        Chakraborty (2019), "Contributions to Spatial Statistics and Big Data Analytics", Chapter 2.

        Examples
        --------
        >>> import xrobust
        >>> found = xrobust.sample("coalash").robust.veracity()
        >>> float(found.observed[found.score.argmin("station")])
        17.61
        """
        return veracity(
            read_field(self._obj, var=var, x=x, y=y, crs=crs, covariates=covariates),
            delta=delta,
            alpha=alpha,
            statistic=statistic,
            phi=phi,
            decay=decay,
            shift=shift,
            reference=reference,
            mixing=mixing,
            time_window=time_window,
        )

    @explains_memory
    def veracity_fit(
        self,
        *,
        trend: str = "linear",
        loss: str = "mm",
        smoothing: float | str = "auto",
        model: str | Sequence[str] = "matern",
        robust: bool = True,
        transform: Transform = "auto",
        bounds: Bounds = "auto",
        delta: float | None = None,
        alpha: float | None = None,
        statistic: str = "median",
        phi: str = "exponential",
        decay: float = 1.0,
        shift: float = 1.0,
        reference: xr.DataArray | xr.Dataset | None = None,
        mixing: float | str = "auto",
        time_window: Any = None,
        covariates: Names = None,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Carry veracity scores through the trend, the covariance and the map.

        The trend is a regression weighted by the scores. Each residual is drawn towards its
        neighbourhood's by 1 − score^smoothing. A model is fitted to the Cressie variogram of
        those residuals, and they are kriged. Under dask each slice is gathered into one task.

        Parameters
        ----------
        trend, covariates
            The terms of the mean.
        loss
            "squared", "huber" or "mm".
        smoothing
            A number, or "auto" for the least that predicts as well as any: the reference stations
            among the data or, failing those, the clean values in cross-validation.
        model
            A covariance family, or a list to choose from.
        robust
            Whether values are first screened, as `krige` does.
        transform, bounds
            As for `krige`. The scores are of the values as they are.

        The other options are those of `veracity`.

        Returns
        -------
        Dataset
            A prediction's variables, `score` and `smoothed_residual` on the data's sites, `beta`,
            `r2`, `smoothing` and the covariance model. `predict` works from it.
        """
        learner = weighted_mapping(
            read_field(self._obj, var=var, x=x, y=y, crs=crs, covariates=covariates),
            trend=trend,
            loss=loss,
            smoothing=smoothing,
            model=model,
            robust=robust,
            transform=transform,
            bounds=bounds,
            delta=delta,
            alpha=alpha,
            statistic=statistic,
            phi=phi,
            decay=decay,
            shift=shift,
            reference=reference,
            mixing=mixing,
            time_window=time_window,
        )
        return predict(learner, None, "fit")

    @explains_memory
    def predictive_process(
        self,
        *,
        knots: Any = None,
        mixing_knots: Any = None,
        design: str = "greedy",
        mixing_design: str = "separate",
        process: str = "log_gaussian",
        noise: str = "student",
        correction: bool = True,
        trend: str = "constant",
        covariates: Names = None,
        transform: Transform = "auto",
        bounds: Bounds = "auto",
        model: str = "exponential",
        smoothness: float | None = None,
        priors: dict[str, tuple[float, float]] | None = None,
        chains: int = 4,
        draws: int = 1000,
        warmup: int = 400,
        seed: int = 0,
        var: Hashable = None,
        x: Hashable = None,
        y: Hashable = None,
        crs: Any = None,
    ) -> xr.Dataset:
        """Sample the posterior of Z = Xβ + w / √λ + noise, with w and log λ kriged from knots.

        An iteration costs O(sites × knots²). Dask input gives a lazy result, with each slice
        gathered into one task. Lazy coordinates are loaded at once.

        Parameters
        ----------
        knots, mixing_knots
            For w and for λ: a count, rows of (x, y), or labelled sites. The defaults are two for
            five sites up to 100, and half as many up to 25.
        design
            Where counted knots go: "greedy", "random", "regular", "close_pairs" or "infill".
        mixing_design
            "same" as the field's, "separate", or by a pilot fit at the sites of "high_variance" or
            of "extreme_variance" at both ends.
        process
            "log_gaussian" lets the variance change over space. "gaussian" has λ = 1.
        noise
            "student" resists isolated outliers. "gaussian" is the paper's.
        correction
            Whether to add back, as noise, the variance that the knots lose.
        trend, covariates
            The terms of the mean.
        transform, bounds
            As for `krige`. Parameters and priors are on the transformed scale.
        model, smoothness
            The family of both correlations, and for "matern" its fixed smoothness (default 0.5).
        priors
            Log-normal priors as (median, factor of one deviation), for any of "variance", "range",
            "nugget" and "mixing_variance". The defaults are scaled to the data.
        chains, draws, warmup, seed
            The chains, and the iterations of each that are kept and that are spent on tuning.
        var, x, y, crs
            As for `variogram`.

        Returns
        -------
        Dataset
            A prediction's variables, its quantiles `lower`, `median` and `upper`, `local_variance`
            and `outlier_probability` on the data's sites, the parameters on (chain, draw), and
            `rhat` and `ess` on `parameter`. `predict` works from it.

        References
        ----------
        Lizarazo Osorio and Fonseca, "Robust predictive process approximation of spatial fields".
        """
        options = {
            "knots": knots,
            "mixing_knots": mixing_knots,
            "design": design,
            "mixing_design": mixing_design,
            "process": process,
            "noise": noise,
            "correction": correction,
            "trend": trend,
            "covariates": covariates,
            "transform": transform,
            "bounds": bounds,
            "model": model,
            "smoothness": smoothness,
            "priors": priors,
            "chains": chains,
            "draws": draws,
            "warmup": warmup,
            "var": var,
            "x": x,
            "y": y,
            "crs": crs,
        }
        return predict(
            learner_for(self, self._obj, "predictive_process", options, seed), None, "fit"
        )

    @explains_memory
    def predict(self, target: xr.DataArray | xr.Dataset) -> xr.Dataset:
        """Predict from this fit on any grid or stations, in any CRS, lazily if they are chunked.

        Covariates are looked up on the target by name. Returns `prediction`, `stderr` and
        `field_stderr`.
        """
        return predict_fit(self._obj, target)

    @explains_memory
    def quantile(self, q: float | Sequence[float], field: bool = False) -> xr.DataArray:
        """Quantiles of this prediction's or fit's predictive distribution, in the data's units.

        They are for a new clean observation, or with `field` for the noise-free field. A list of
        probabilities adds a dimension `quantile`. A lazy result gives a lazy answer.

        Examples
        --------
        >>> import xrobust
        >>> rain = xrobust.sample("colorado")["precip"].sel(time="1981-05-01")
        >>> interval = rain.robust.krige().robust.quantile([0.025, 0.975])
        >>> interval.dims, bool(interval.min() >= 0)
        (('quantile', 'station'), True)
        """
        return quantile(self._obj, q, field)

    @explains_memory
    def exceedance(self, threshold: float | Sequence[float], field: bool = False) -> xr.DataArray:
        """The probability that a new clean observation, or the `field`, is over the threshold.

        A list of thresholds adds a dimension `threshold`. A lazy result gives a lazy answer.
        """
        return exceedance(self._obj, threshold, field)

    def summary(self) -> str:
        """A few lines about any result: what was chosen, what was rejected, and what to be wary of.

        A lazy result is computed.
        """
        return summary(self._obj)

    @explains_memory
    def simulate(
        self,
        model: xr.Dataset | str | None = None,
        target: xr.DataArray | xr.Dataset | None = None,
        *,
        replicates: int = 1,
        nugget: bool = True,
        seed: int = 0,
        **options: Any,
    ) -> xr.DataArray:
        """Draw fields that are conditional on these data, on (..., replicate, *space).

        Their mean is `krige`'s prediction. Their spread is its `stderr`, or with ``nugget=False``
        its `field_stderr`. `model` and `options`, such as `transform` and `bounds`, are `krige`'s.
        """
        learner = learner_for(self, self._obj, "krige", {"model": model, **options})
        return simulate_given(learner, target, replicates, nugget, seed)

    @explains_memory
    def cross_validate(
        self,
        method: str = "krige",
        *,
        folds: int | str | None = None,
        block: float | None = None,
        seed: int = 0,
        **options: Any,
    ) -> xr.Dataset:
        """Predict each observation from others, and score the predictions.

        Parameters
        ----------
        method
            The name of a predictor: "krige", "veracity_fit", "predictive_process", "frk", or one
            of `frk`'s own methods.
        folds
            A number of random folds, or "loo" to leave one out. The default is "loo" for "krige"
            without `block`, and otherwise 10.
        block
            The side of square blocks, in the units of distance, that are held out whole. It
            should be about the size of the gaps that the map will have to bridge.
        options
            Those of the method, such as `model` for "krige".

        Returns
        -------
        Dataset
            `observed`, `prediction`, `stderr` and `fold` on the data's sites, and `rmse`, `mae`,
            `crps` and the `coverage` of 95% intervals for each slice. Outliers count in the scores.
        """
        return cross_validate(
            learner_for(self, self._obj, method, options, seed), folds, block, seed
        )

    def plot(self) -> "Figure":
        """Draw the picture that suits this kind of result. A lazy result is computed."""
        from ._plot import plot

        return plot(self._obj)
