//! Between the solver's own types and the stored ones.

use super::v1;
use crate::density::langevin::Langevin;
use crate::density::{Buffer, Encoding, Layer, Network};
use crate::descent::method::gaussian::GaussianIterate;
use crate::descent::mirror::Mirror;
use crate::descent::optimiser::{LayerState, OptimiserState, Side};
use crate::descent::regression::NeuralIterate;
use crate::descent::state::Iterate;
use crate::descent::{Diagnostics, State};
use crate::error::{Result, ensure};
use crate::numeric::points::Points;
use crate::transport::WarmStart;
use nalgebra::{DMatrix, Scalar};

/// A value that is stored as an `S`.
pub trait Stored<S>: Sized {
    fn store(&self) -> S;

    fn restore(stored: S) -> Result<Self>;
}

/// Types that are stored as they are.
macro_rules! plain {
    ($($type:ty),*) => {$(
        impl Stored<Self> for $type {
            fn store(&self) -> Self {
                *self
            }

            fn restore(stored: Self) -> Result<Self> {
                Ok(stored)
            }
        }
    )*};
}
plain!(bool, i32, u32, usize, f32, f64);

/// A struct that is stored field by field, each as `own name: stored name`.
macro_rules! fields {
    ($own:ty => $stored:path { $($field:ident: $name:ident),* }) => {
        impl Stored<$stored> for $own {
            fn store(&self) -> $stored {
                $stored { $($name: self.$field.store()),* }
            }

            fn restore(stored: $stored) -> Result<Self> {
                Ok(Self { $($field: Stored::restore(stored.$name)?),* })
            }
        }
    };
}
fields!(Diagnostics => v1::Diagnostics { objective: objective, residual: residual });
fields!(Buffer => v1::Buffer { points: points, log_q: log_q });
fields!(Mirror => v1::Mirror {
    buffer: buffer, log_density: log_density, velocity: velocity, trend: trend, radius: radius
});
fields!(NeuralIterate => v1::Neural {
    network: network, optimiser: moments, langevin: langevin, placed_efficiency: placed_efficiency
});
fields!(Network => v1::Network { encoding: encoding, layers: layers });
fields!(Encoding => v1::Encoding {
    whitening: whitening, frequencies: frequencies, dof: dof, tail: tail
});
fields!(OptimiserState => v1::Moments { steps: steps, layers: layers });
fields!(LayerState => v1::LayerState { mean: mean, square: square, left: left, right: right });
fields!(Side => v1::Side { moment: moment, axes: axes });
fields!(Langevin => v1::Langevin {
    metric: metric, step: step, steps: steps, metropolis: metropolis
});

impl<S, T: Stored<S>> Stored<Vec<S>> for Vec<T> {
    fn store(&self) -> Vec<S> {
        self.iter().map(T::store).collect()
    }

    fn restore(stored: Vec<S>) -> Result<Self> {
        stored.into_iter().map(T::restore).collect()
    }
}

impl<T: Scalar> Stored<v1::Rows<T>> for DMatrix<T> {
    fn store(&self) -> v1::Rows<T> {
        self.row_iter()
            .map(|row| row.iter().cloned().collect())
            .collect()
    }

    fn restore(rows: v1::Rows<T>) -> Result<Self> {
        let width = rows.first().map_or(0, Vec::len);
        ensure!(
            rows.iter().all(|row| row.len() == width),
            "a matrix has rows of different lengths"
        );
        Ok(Self::from_row_slice(rows.len(), width, &rows.concat()))
    }
}

impl Stored<v1::Rows<f32>> for Layer {
    fn store(&self) -> v1::Rows<f32> {
        self.0.store()
    }

    fn restore(rows: v1::Rows<f32>) -> Result<Self> {
        Stored::restore(rows).map(Self)
    }
}

impl Stored<v1::Points> for Points<f32> {
    fn store(&self) -> v1::Points {
        v1::Points {
            dim: self.dim(),
            values: self.values().to_vec(),
        }
    }

    fn restore(stored: v1::Points) -> Result<Self> {
        Self::new(stored.dim, stored.values)
    }
}

impl Stored<v1::Dual> for WarmStart {
    fn store(&self) -> v1::Dual {
        if self.basis.is_empty() {
            v1::Dual::Grid {
                u: self.potentials.clone(),
                step: self.step,
            }
        } else {
            v1::Dual::Basis {
                parents: self.basis.clone(),
            }
        }
    }

    fn restore(stored: v1::Dual) -> Result<Self> {
        let cold = Self::default();
        Ok(match stored {
            v1::Dual::Cold => cold,
            v1::Dual::Atoms(psi) => Self {
                potentials: psi.into_iter().map(f64::from).collect(),
                ..cold
            },
            v1::Dual::Basis { parents } => Self {
                basis: parents,
                ..cold
            },
            v1::Dual::Grid { u, step } => Self {
                potentials: u,
                step,
                ..cold
            },
        })
    }
}

impl Stored<v1::Iterate> for Iterate {
    fn store(&self) -> v1::Iterate {
        match self {
            Self::Neural(network, mirror) => {
                v1::Iterate::Neural(Box::new(network.store()), mirror.store())
            }
            Self::Grid(mirror) => v1::Iterate::Grid(mirror.store()),
            Self::Gaussian(gaussian) => v1::Iterate::Gaussian {
                precision: gaussian.precision.store(),
                velocity: gaussian.velocity.store(),
            },
        }
    }

    fn restore(stored: v1::Iterate) -> Result<Self> {
        Ok(match stored {
            v1::Iterate::Neural(network, mirror) => Self::Neural(
                Box::new(Stored::restore(*network)?),
                Stored::restore(mirror)?,
            ),
            v1::Iterate::Grid(mirror) => Self::Grid(Stored::restore(mirror)?),
            v1::Iterate::Gaussian {
                precision,
                velocity,
            } => Self::Gaussian(GaussianIterate {
                precision: Stored::restore(precision)?,
                velocity: Stored::restore(velocity)?,
            }),
        })
    }
}

impl Stored<v1::State> for State {
    fn store(&self) -> v1::State {
        v1::State {
            iterate: self.iterate.store(),
            duals: self.warm_starts.store(),
            history: self.history.store(),
            distances: self.distances.clone(),
            end: self.end,
            converged: self.converged,
        }
    }

    fn restore(stored: v1::State) -> Result<Self> {
        Ok(Self {
            problem: None,
            iterate: Stored::restore(stored.iterate)?,
            warm_starts: Stored::restore(stored.duals)?,
            history: Stored::restore(stored.history)?,
            distances: stored.distances,
            end: stored.end,
            converged: stored.converged,
        })
    }
}
