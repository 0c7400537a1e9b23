//! Arithmetic on 16 points at once. The instruction set is chosen at run time.

use super::points::dot;
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16};

/// One AVX-512 register of `f32`, or two of AVX2, which hides the latency of a multiply-add.
pub const LANES: usize = 16;

/// One coordinate, or one neuron, of 16 points.
pub type Lanes = [f32; LANES];

/// Transposes up to 16 row-major points into one [`Lanes`] per axis. Spare lanes keep their value.
#[inline(always)]
pub fn gather(rows: &[f32], axes: &mut [Lanes]) {
    for (lane, row) in rows.chunks_exact(axes.len()).enumerate() {
        axes.iter_mut()
            .zip(row)
            .for_each(|(axis, &x)| axis[lane] = x);
    }
}

/// The inverse of [`gather`].
#[inline(always)]
pub(crate) fn scatter(axes: &[Lanes], rows: &mut [f32]) {
    for (lane, row) in rows.chunks_exact_mut(axes.len()).enumerate() {
        axes.iter().zip(row).for_each(|(axis, x)| *x = axis[lane]);
    }
}

/// The lanes as a SIMD vector.
#[inline(always)]
pub fn load<S: Simd>(simd: S, lanes: &Lanes) -> f32x16<S> {
    f32x16::load_array_ref(simd, lanes)
}

/// The inner product of two long vectors.
#[inline(always)]
pub(crate) fn long_dot<S: Simd>(simd: S, a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let mut sums = f32x16::splat(simd, 0.0);
    for (a, b) in a.iter().zip(b) {
        sums = load(simd, a).mul_add(load(simd, b), sums);
    }
    sums.to_array().iter().sum::<f32>() + dot(a_rest, b_rest)
}

#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: f32x16<S>, highest_first: [f32; N]) -> f32x16<S> {
    let mut sum = f32x16::splat(x.simd, highest_first[0]);
    for &coefficient in &highest_first[1..] {
        sum = sum.mul_add(x, coefficient);
    }
    sum
}

/// `e^x` to a relative error of about 1e-5, saturating beyond `|x| = 60`.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: f32x16<S>) -> f32x16<S> {
    let power = x.max(-60.0).min(60.0) * std::f32::consts::LOG2_E;
    let whole = power.round_ties_even();
    let fraction = polynomial(
        power - whole,
        [
            0.001_333_356,
            0.009_618_129,
            0.055_504_11,
            0.240_226_5,
            std::f32::consts::LN_2,
            1.0,
        ],
    );

    let exponent: i32x16<S> = (whole.to_int::<i32x16<S>>() + 127) << 23;
    fraction * exponent.bitcast::<f32x16<S>>()
}

/// `x / (1 + e^-x)` and its derivative.
#[inline(always)]
pub(crate) fn silu<S: Simd>(x: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    let gate = (exp(-x) + 1.0).recip();
    (x * gate, (x * gate).mul_add(-gate + 1.0, gate))
}

/// The sine of an angle given in turns.
#[inline(always)]
pub(crate) fn sin_turns<S: Simd>(turns: f32x16<S>) -> f32x16<S> {
    let near = turns - turns.round_ties_even();
    let quarter = near.abs().min(-near.abs() + 0.5).copysign(near);
    quarter
        * polynomial(
            quarter * quarter,
            [
                -15.094_643,
                42.058_693,
                -76.705_86,
                81.605_25,
                -41.341_7,
                std::f32::consts::TAU,
            ],
        )
}

#[cfg(test)]
mod tests {
    use super::*;
    use fearless_simd::{Level, dispatch};

    #[test]
    fn a_long_inner_product_counts_every_entry() {
        for count in 0..50 {
            let x = Vec::from_iter((1..=count).map(|k| k as f32));
            let squares = count * (count + 1) * (2 * count + 1) / 6;
            assert_eq!(
                dispatch!(Level::new(), simd => long_dot(simd, &x, &x)),
                squares as f32
            );
        }
    }

    #[test]
    fn exp_and_sine_match_the_standard_library() {
        for start in -100..100 {
            let x: Lanes = std::array::from_fn(|lane| start as f32 * 0.31 + lane as f32 * 0.017);
            let (exps, sines) = dispatch!(Level::new(), simd => (exp(load(simd, &x)).to_array(), sin_turns(load(simd, &x)).to_array()));
            for lane in 0..LANES {
                assert!((exps[lane] / x[lane].exp() - 1.0).abs() < 1e-5);
                assert!(
                    (f64::from(sines[lane]) - (f64::from(x[lane]) * std::f64::consts::TAU).sin())
                        .abs()
                        < 1e-5
                );
            }
        }
    }
}
