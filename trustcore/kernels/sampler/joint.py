"""The joint TrUST log density of every row of z, and its gradient.

The skewing factor T_q(b; I, m) is E[prod Phi(b_k r)] over a chi variable r. Tilting r by the negative b_k moves the
thin tail into a closed form and leaves a smooth integrand, which a few Gauss nodes handle.
"""

import math

from trustcore._types import Floats
from trustcore.kernels.elementary import log, log1p, log_gamma_ratio, tilted_normal_cdf
from trustcore.kernels.jit import inner_kernel
from trustcore.kernels.sampler.matrices import multiply_into, multiply_transposed_into, zeros
from trustcore.kernels.sampler.model import LOG_DETERMINANT, LOG_PROBABILITY, NU, Natural
from trustcore.kernels.sampler.rules import CHI_FREEDOM, CHI_NODES, CHI_SPREAD

# The last rows of the scratch space. ROW_LOG_DENSITY is left holding each row's log density.
ROW_LOG_DENSITY = 5
_FORM, _STRETCH, _FACTOR, _PRODUCT, _BY_FREEDOM = range(5)


@inner_kernel
def _chi_rule(series: Floats, freedom: float) -> Floats:
    """Rows of node, weight, and their derivatives in the degrees of freedom."""
    rule = 0
    while freedom < CHI_FREEDOM[rule]:
        rule += 1
    out = zeros(CHI_NODES[rule], 4)
    x = 2.0 / (CHI_SPREAD * math.sqrt(freedom)) - 1.0
    previous, current, previous_slope, slope = x, 1.0, 1.0, 0.0
    for term in range(series.shape[2]):
        for entry in range(2 * out.shape[0]):
            out[entry >> 1, entry & 1] += series[rule, entry, term] * current
            out[entry >> 1, 2 + (entry & 1)] -= (
                series[rule, entry, term] * slope * (x + 1.0) / (2.0 * freedom)
            )
        previous_slope, slope = slope, 2.0 * current + 2.0 * x * slope - previous_slope
        previous, current = current, 2.0 * x * current - previous
    return out


@inner_kernel
def _integrate_skewing(rule: Floats, skews: Floats, ratios: Floats, by_skew: Floats, rows: Floats) -> None:
    """Each row's tilted skewing factor, with its derivatives in the stretched skews and the degrees of freedom."""
    q, n = skews.shape
    factor, running, by_freedom, stretch = rows[_FACTOR], rows[_PRODUCT], rows[_BY_FREEDOM], rows[_STRETCH]
    for i in range(n):
        factor[i] = by_freedom[i] = 0.0
        running[i] = 1.0
    for k in range(q):
        for i in range(n):
            by_skew[k, i] = 0.0
    for index in range(rule.shape[0]):
        node, weight, node_slope, weight_slope = (
            rule[index, 0],
            rule[index, 1],
            rule[index, 2],
            rule[index, 3],
        )
        for k in range(q):
            for i in range(n):
                value, slope = tilted_normal_cdf(node * stretch[i] * skews[k, i])
                running[i] *= value
                ratios[k, i] = slope / value
        for k in range(q):
            for i in range(n):
                term = weight * running[i] * ratios[k, i]
                by_skew[k, i] += node * term
                by_freedom[i] += node_slope * term * stretch[i] * skews[k, i]
        for i in range(n):
            factor[i] += weight * running[i]
            by_freedom[i] += weight_slope * running[i]
            running[i] = 1.0


@inner_kernel
def joint_log_density(natural: Natural, work: Floats, chi_rules: Floats, gradient: Natural) -> float:
    """The total over the rows of z = work[:d]. Also fills `gradient` and the gradient in z, work[d:2d]."""
    d, q = natural.alpha.shape
    n = work.shape[1]
    nu = natural.scalars[0, NU]
    freedom = nu + d
    z, by_z, mapped = work[:d], work[d : 2 * d], work[3 * d : 4 * d + q]
    skews, ratios, by_skew = mapped[d:], work[4 * d + q : 4 * d + 2 * q], work[4 * d + 2 * q : 4 * d + 3 * q]
    rows = work[4 * d + 3 * q :]
    form, stretch, factor, density = rows[_FORM], rows[_STRETCH], rows[_FACTOR], rows[ROW_LOG_DENSITY]

    linear = zeros(d + q, d)
    for j in range(d):
        for k in range(d + q):
            linear[k, j] = natural.precision[k, j] if k < d else natural.alpha[j, k - d]
    multiply_into(linear, z, mapped)
    for i in range(n):
        form[i] = 0.0
    for j in range(d):
        for i in range(n):
            form[i] += z[j, i] * mapped[j, i]
    for k in range(q):
        for i in range(n):
            negative = skews[k, i] if skews[k, i] < 0.0 else 0.0
            form[i] += negative * negative
    for i in range(n):
        stretch[i] = math.sqrt(freedom / (nu + form[i]))
    _integrate_skewing(_chi_rule(chi_rules, freedom if q else math.inf), skews, ratios, by_skew, rows)

    constant, constant_slope = log_gamma_ratio(0.5 * nu, 0.5 * d)
    constant -= 0.5 * (d * math.log(2.0 * math.pi) + natural.scalars[0, LOG_DETERMINANT])
    constant -= natural.scalars[0, LOG_PROBABILITY]
    total, total_radial = 0.0, 0.0
    for i in range(n):
        radial = log1p(form[i] / nu)
        density[i] = constant - 0.5 * freedom * radial + log(factor[i])
        total += density[i]
        total_radial += radial

    by_stretch, by_form, by_freedom = rows[_PRODUCT], form, rows[_BY_FREEDOM]
    for i in range(n):
        by_stretch[i] = 0.0
        factor[i] = 1.0 / factor[i]
    for k in range(q):
        for i in range(n):
            by_skew[k, i] *= stretch[i] * factor[i]
            by_stretch[i] += by_skew[k, i] * skews[k, i]
    by_nu = 0.5 * (n * constant_slope - total_radial)
    for i in range(n):
        slope = -0.5 * stretch[i] * stretch[i] * (1.0 + by_stretch[i] / freedom)
        by_nu += slope + 0.5 * (freedom / nu + by_stretch[i] / freedom) + by_freedom[i] * factor[i]
        by_form[i] = slope
    for k in range(q):
        for i in range(n):
            skews[k, i] = by_skew[k, i] + 2.0 * by_form[i] * (skews[k, i] if skews[k, i] < 0.0 else 0.0)
    for j in range(d):
        for i in range(n):
            by_z[j, i] = 2.0 * by_form[i] * mapped[j, i]
            mapped[j, i] = by_form[i] * z[j, i]
        for k in range(q):
            alpha = natural.alpha[j, k]
            for i in range(n):
                by_z[j, i] += alpha * skews[k, i]
    multiply_transposed_into(mapped, z, linear)
    for j in range(d):
        for k in range(d):
            gradient.precision[k, j] = linear[k, j]
        for k in range(q):
            gradient.alpha[j, k] = linear[d + k, j]
    gradient.scalars[0, NU] = by_nu
    gradient.scalars[0, LOG_DETERMINANT] = -0.5 * n
    gradient.scalars[0, LOG_PROBABILITY] = -1.0 * n
    return total
