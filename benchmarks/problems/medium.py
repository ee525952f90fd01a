"""The example `medium.mod` in Python, for machines that lack the reader of model files."""

import functools
import math

from jax.numpy import exp, log
from scipy import optimize, special

from mtsmc import dsge, examples
from mtsmc.priors import Beta, Gamma, InvGamma, Normal

_ERRORS = dict(dy=0.1, dc=0.1, dinve=0.2, dw=0.1, labobs=0.2, pinfobs=0.05, robs=0.05)


def _inverse_gamma(mean, sd):
    def scale(nu):
        return mean * special.poch((nu - 1) / 2, 0.5) / math.sqrt(nu / 2)

    nu = optimize.brentq(lambda nu: scale(nu) ** 2 * nu / (nu - 2) - mean**2 - sd**2, 2.0001, 100)
    return InvGamma(scale(nu), nu)


# Each one's calibration and prior.
_ESTIMATED = {
    "stderr_e_a": (0.6, _inverse_gamma(0.5, 1)),
    "stderr_e_b": (0.8, _inverse_gamma(0.5, 1)),
    "stderr_e_g": (0.5, _inverse_gamma(0.5, 1)),
    "stderr_e_mu": (4, _inverse_gamma(2, 2)),
    "stderr_e_r": (0.25, _inverse_gamma(0.2, 1)),
    "stderr_e_p": (1.5, _inverse_gamma(1, 2)),
    "stderr_e_w": (6, _inverse_gamma(3, 3)),
    **{
        f"rho_{name}": (value, Beta(0.5, 0.2))
        for name, value in dict(a=0.95, b=0.6, g=0.95, mu=0.7, m=0.2, p=0.9, w=0.7).items()
    },
    "g_on_a": (0.5, Normal(0.5, 0.25)),
    "alpha": (0.2, Beta(0.3, 0.05)),
    "habit": (0.7, Beta(0.7, 0.1)),
    "frisch": (1.5, Gamma(2, 0.75)),
    "invadj": (4, Gamma(4, 1.5)),
    "util": (0.5, Beta(0.5, 0.15)),
    "calvo_p": (0.7, Beta(0.5, 0.1)),
    "calvo_w": (0.6, Beta(0.5, 0.1)),
    "index_p": (0.3, Beta(0.5, 0.15)),
    "index_w": (0.5, Beta(0.5, 0.15)),
    "psi_pi": (1.8, Normal(1.7, 0.25)),
    "psi_y": (0.05, Normal(0.12, 0.05)),
    "psi_dy": (0.2, Normal(0.12, 0.05)),
    "rho_r": (0.75, Beta(0.75, 0.1)),
    "trend": (0.4, Normal(0.4, 0.1)),
    "pi_bar": (0.7, Gamma(0.62, 0.1)),
    "time_pref": (0.2, Gamma(0.25, 0.1)),
    "hours_bar": (0, Normal(0, 2)),
}
_VARIABLES = "c lam inv q k u rk y h hd w mc pi r wstar pistar f1 f2 x1 x2 sp sw a b g mu ms zp zw"


@functools.cache
def model() -> dsge.Model:
    calibration = {name: value for name, (value, _) in _ESTIMATED.items()}
    return dsge.Model(
        _equations,
        variables=[*_VARIABLES.split(), *_ERRORS],
        shocks={name.removeprefix("stderr_"): name for name in _ESTIMATED if "stderr" in name},
        parameters=calibration | dict(delta=0.025, eps_p=6, eps_w=6, g_share=0.18),
        steady_state=_steady_state,
        observed=_ERRORS,
        prior={name: prior for name, (_, prior) in _ESTIMATED.items()},
        estimation=dsge.Estimation(examples.path("us_quarterly"), first_obs=75, pruning=True),
    )


def _steady_state(p):
    gam, beta, pi = 1 + p.trend / 100, 1 / (1 + p.time_pref / 100), 1 + p.pi_bar / 100
    r, rk, mc = pi * gam / beta, gam / beta - 1 + p.delta, (p.eps_p - 1) / p.eps_p
    services = (p.alpha * mc / rk) ** (1 / (1 - p.alpha))
    y, k = services**p.alpha, gam * services
    w, inv = (1 - p.alpha) * mc * y, k * (1 - (1 - p.delta) / gam)
    c = y * (1 - p.g_share) - inv
    lam = 1 / (c * (1 - p.habit / gam))
    chi = lam * w * (p.eps_w - 1) / p.eps_w
    x2, f2 = lam * y / (1 - beta * p.calvo_p), lam * w / (1 - beta * p.calvo_w)
    return {
        **dict(gam=gam, beta=beta, pibar=pi, rbar=r, rk_bar=rk, y_bar=y, chi=chi),
        **dict(c=c, lam=lam, inv=inv, k=k, rk=rk, y=y, w=w, mc=mc, pi=pi, r=r),
        **dict(x1=mc * x2, x2=x2, f1=chi / (1 - beta * p.calvo_w), f2=f2),
        **dict.fromkeys(["q", "u", "h", "hd", "sp", "sw", "wstar", "pistar"], 1.0),
        **dict.fromkeys(["a", "b", "g", "mu", "ms", "zp", "zw"], 0.0),
        **dict.fromkeys(["dy", "dc", "dinve", "dw"], p.trend),
        **dict(labobs=p.hours_bar, pinfobs=100 * log(pi), robs=100 * log(r)),
    }


def _equations(past, x, ahead, e, p):
    def wear(u):
        return p.rk_bar * (u - 1 + p.util / (1 - p.util) / 2 * (u - 1) ** 2)

    def drift(before, after, index):
        return before.pi**index * p.pibar ** (1 - index) / after.pi

    def calvo(stuck, elasticity, now, then, sums, following, flows, reset, spread, last_spread):
        return [
            sums[0] - flows[0] - p.beta * stuck * then**-elasticity * following[0],
            sums[1] - flows[1] - p.beta * stuck * then ** (1 - elasticity) * following[1],
            reset - elasticity / (elasticity - 1) * sums[0] / sums[1],
            1 - stuck * now ** (1 - elasticity) - (1 - stuck) * reset ** (1 - elasticity),
            spread - stuck * now**-elasticity * last_spread - (1 - stuck) * reset**-elasticity,
        ]

    growth, next_growth = x.inv / past.inv, ahead.inv / x.inv
    sdf, services = p.beta * ahead.lam / x.lam / p.gam, x.u * past.k / p.gam
    installed = 1 - p.invadj / 2 * (growth - 1) ** 2
    saved = p.gam * sdf * ahead.q * exp(ahead.mu) * p.invadj * (next_growth - 1) * next_growth**2
    aim = (x.pi / p.pibar) ** p.psi_pi * (x.y / p.y_bar) ** p.psi_y
    rule = (past.r / p.rbar) ** p.rho_r * aim ** (1 - p.rho_r) * (x.y / past.y) ** p.psi_dy
    prices = calvo(
        *(p.calvo_p, p.eps_p, drift(past, x, p.index_p), drift(x, ahead, p.index_p)),
        *((x.x1, x.x2), (ahead.x1, ahead.x2), (x.lam * x.mc * exp(x.zp) * x.y, x.lam * x.y)),
        *(x.pistar, x.sp, past.sp),
    )
    wages = calvo(
        *(p.calvo_w, p.eps_w, drift(past, x, p.index_w) * past.w / x.w),
        *(drift(x, ahead, p.index_w) * x.w / ahead.w, (x.f1, x.f2), (ahead.f1, ahead.f2)),
        (p.chi * exp(x.zw) * x.h**p.frisch * x.hd, x.lam * x.w * x.hd),
        *(x.wstar, x.sw, past.sw),
    )
    return [
        x.lam - 1 / (x.c - p.habit * past.c / p.gam),
        1 - sdf * exp(x.b) * x.r / ahead.pi,
        x.q - sdf * (ahead.rk * ahead.u - wear(ahead.u) + (1 - p.delta) * ahead.q),
        1 - x.q * exp(x.mu) * (installed - p.invadj * (growth - 1) * growth) - saved,
        x.k - (1 - p.delta) * past.k / p.gam - exp(x.mu) * installed * x.inv,
        x.rk - p.rk_bar * (1 + p.util / (1 - p.util) * (x.u - 1)),
        x.y * x.sp - exp(x.a) * services**p.alpha * x.hd ** (1 - p.alpha),
        x.rk * services * (1 - p.alpha) - x.w * x.hd * p.alpha,
        x.mc - (x.rk / p.alpha) ** p.alpha * (x.w / (1 - p.alpha)) ** (1 - p.alpha) / exp(x.a),
        *prices,
        *wages,
        x.h - x.sw * x.hd,
        x.y - x.c - x.inv - p.y_bar * (p.g_share + x.g) - wear(x.u) * past.k / p.gam,
        x.r / p.rbar - rule * exp(x.ms),
        x.a - p.rho_a * past.a - e.e_a / 100,
        x.b - p.rho_b * past.b - e.e_b / 100,
        x.g - p.rho_g * past.g - e.e_g / 100 - p.g_on_a * e.e_a / 100,
        x.mu - p.rho_mu * past.mu - e.e_mu / 100,
        x.ms - p.rho_m * past.ms - e.e_r / 100,
        x.zp - p.rho_p * past.zp - e.e_p / 100,
        x.zw - p.rho_w * past.zw - e.e_w / 100,
        x.dy - p.trend - 100 * log(x.y / past.y),
        x.dc - p.trend - 100 * log(x.c / past.c),
        x.dinve - p.trend - 100 * log(growth),
        x.dw - p.trend - 100 * log(x.w / past.w),
        x.labobs - p.hours_bar - 100 * log(x.hd),
        x.pinfobs - 100 * log(x.pi),
        x.robs - 100 * log(x.r),
    ]
