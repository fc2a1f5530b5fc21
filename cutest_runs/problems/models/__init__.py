"""Models of the kinds that people fit: seeded, of fixed size, with exact Hessian products."""

from . import factorisations, inverse, latent, network, physics, regressions

# Every other model, from the first, is a half to tune on. Each half has dense and sparse, small and
# large, convex and nonconvex members.
MODELS = {
    "LOGISTIC": regressions.logistic,
    "POISSON": regressions.poisson,
    "TRADE": regressions.trade,
    "TEXT": regressions.text,
    "MULTINOMIAL": regressions.multinomial,
    "MULTILEVEL": latent.multilevel,
    "NETWORK": network.network,
    "MIXTURE": latent.mixture,
    "COMPLETION": factorisations.completion,
    "TENSOR": factorisations.tensor,
    "DENOISE": inverse.denoise,
    "GRAVIMETRY": inverse.gravimetry,
    "LORENZ": inverse.lorenz,
    "TRANSPORT": latent.transport,
    "PARTICLES": physics.particles,
    "PHASEFIELD": physics.phase_field,
}
