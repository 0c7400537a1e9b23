//! Entropic transport in which points need not keep their masses (Chizat et al., 2018).

use nalgebra::{DMatrix, DVector};

/// The least exponent of the kernel. It keeps every sum above zero in `f32`.
const LEAST_EXPONENT: f32 = -25.0;

/// Sinkhorn's iterations for unbalanced transport.
#[derive(Clone, Copy, Debug)]
pub struct Sinkhorn {
    /// The weight of the plan's entropy, in units of the cost.
    pub entropy: f32,
    /// The weight of each marginal's KL divergence from its masses. Infinity keeps the masses.
    pub penalty: f32,
    /// How often both sides are rescaled.
    pub rounds: usize,
}

impl Sinkhorn {
    /// How much goes from each point of `supply`, a row of `cost`, to each point of `demand`.
    pub fn plan(
        self,
        cost: &DMatrix<f32>,
        supply: &DVector<f32>,
        demand: &DVector<f32>,
    ) -> DMatrix<f32> {
        let mut plan = cost.map(|cost| (-cost / self.entropy).max(LEAST_EXPONENT).exp());
        let mut rows = supply.clone();
        let mut columns = demand.clone();
        for _ in 0..self.rounds {
            rows = self.scaling(supply, &(&plan * &columns));
            columns = self.scaling(demand, &plan.tr_mul(&rows));
        }
        for (mut column, &scale) in plan.column_iter_mut().zip(&columns) {
            column.component_mul_assign(&rows);
            column *= scale;
        }
        plan
    }

    fn scaling(self, wanted: &DVector<f32>, reached: &DVector<f32>) -> DVector<f32> {
        let power = (1.0 + self.entropy / self.penalty).recip();
        wanted.zip_map(reached, |wanted, reached| (wanted / reached).powf(power))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Between single points, `c m + e m (ln m - 1) + p KL(m, a) + p KL(m, b)` is least where
    /// `(e + 2 p) ln m = p ln(a b) - c`.
    #[test]
    fn one_pair_gets_the_mass_of_the_closed_form() {
        let sinkhorn = Sinkhorn {
            entropy: 0.1,
            penalty: 0.3,
            rounds: 100,
        };
        let [supply, demand] = [0.5, 2.5].map(|mass| DVector::from_element(1, mass));
        let found = sinkhorn.plan(&DMatrix::from_element(1, 1, 0.4), &supply, &demand)[0];
        assert!((found - ((0.3 * 1.25f32.ln() - 0.4) / 0.7).exp()).abs() < 1e-5);
    }

    #[test]
    fn an_infinite_penalty_keeps_both_sides_masses() {
        let sinkhorn = Sinkhorn {
            entropy: 0.5,
            penalty: f32::INFINITY,
            rounds: 100,
        };
        let supply = DVector::from_vec(vec![0.2, 0.3, 0.5]);
        let demand = DVector::from_vec(vec![0.9, 0.1]);
        let cost = DMatrix::from_fn(3, 2, |i, j| i.abs_diff(j) as f32);
        let plan = sinkhorn.plan(&cost, &supply, &demand);
        assert!((plan.column_sum() - supply).norm() < 1e-5);
        assert!((plan.row_sum_tr() - demand).norm() < 1e-5);
    }
}
