"""Every fit by name."""

from . import arch_fits, ase_fits, sklearn_fits, stats_fits, statsmodels_fits

FITS = statsmodels_fits.FITS | sklearn_fits.FITS | stats_fits.FITS | arch_fits.FITS | ase_fits.FITS
