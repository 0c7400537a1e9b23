//! Between the solver's own types and the stored ones.

use super::{v1, v2};
use crate::density::chart::{Chart, Domain, Warp};
use crate::density::langevin::Langevin;
use crate::density::optimiser::{LayerState, OptimiserState, Side};
use crate::density::{Buffer, Encoding, Layer, Network};
use crate::descent::maps::Maps;
use crate::descent::method::gaussian::GaussianIterate;
use crate::descent::mirror::Mirror;
use crate::descent::regression::NeuralIterate;
use crate::descent::state::Iterate;
use crate::descent::{Diagnostics, State};
use crate::error::{Error, Result, ensure};
use crate::numeric::points::{Bounds, Points};
use crate::transport::{Convex, MapFit, WarmStart};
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
plain!(bool, i32, u32, u64, usize, f32, f64);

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
fields!(Maps => v2::Maps {
    potentials: potentials, covariance: covariance, squared_distances: squared_distances
});
fields!(MapFit => v2::MapFit {
    parameters: parameters, optimiser: optimiser, mean: mean, approved: approved,
    gain: gain, step: step, end: end
});
fields!(WarmStart => v2::WarmStart { potentials: potentials, basis: basis, step: step });
fields!(State => v2::State {
    problem: problem, iterate: iterate, first: first, warm_starts: warm_starts,
    history: history, end: end, settled: settled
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

impl<S, T: Stored<S>> Stored<Option<S>> for Option<T> {
    fn store(&self) -> Option<S> {
        self.as_ref().map(T::store)
    }

    fn restore(stored: Option<S>) -> Result<Self> {
        stored.map(T::restore).transpose()
    }
}

impl Stored<v2::Convex> for Convex {
    fn store(&self) -> v2::Convex {
        v2::Convex {
            quadratic: self.quadratic.store(),
            ridges: self.ridges.store(),
            heights: self.heights.store(),
            inverse: self.inverse.store(),
        }
    }

    fn restore(stored: v2::Convex) -> Result<Self> {
        // A list of no rows has lost its width.
        let wide = |rows: v1::Rows<f32>, width: usize| {
            DMatrix::restore(rows).map(|matrix| matrix.resize_horizontally(width, 0.0))
        };
        let dim = stored.inverse.len();
        Ok(Self {
            quadratic: wide(stored.quadratic, dim + 1)?,
            ridges: wide(stored.ridges, dim + 1)?,
            heights: wide(stored.heights, 1)?,
            inverse: wide(stored.inverse, dim)?,
        })
    }
}

impl Stored<v2::Domain> for Domain {
    fn store(&self) -> v2::Domain {
        v2::Domain {
            mixing: self.chart.mixing.as_ref().map(|mixing| mixing[0].store()),
            warps: self
                .chart
                .warps
                .iter()
                .map(|warp| warp.knots.clone())
                .collect(),
            lower: self.walls.lower.clone(),
            upper: self.walls.upper.clone(),
        }
    }

    fn restore(stored: v2::Domain) -> Result<Self> {
        let warps = stored
            .warps
            .into_iter()
            .map(Warp::new)
            .collect::<Result<_>>()?;
        let chart = match Stored::restore(stored.mixing)? {
            Some(mixing) => Chart::with_mixing(mixing, warps)
                .ok_or_else(|| Error::invalid("a chart is singular"))?,
            None => Chart {
                mixing: None,
                warps,
            },
        };

        Ok(Self {
            chart,
            walls: Bounds {
                lower: stored.lower,
                upper: stored.upper,
            },
        })
    }
}

fn store_mirror(mirror: &Mirror) -> v1::Mirror {
    v1::Mirror {
        buffer: mirror.buffer.store(),
        log_density: mirror.log_density.clone(),
        velocity: mirror.velocity.clone(),
        trend: mirror.trend.clone(),
        radius: mirror.radius,
    }
}

fn restore_mirror(stored: v1::Mirror, domain: Option<v2::Domain>) -> Result<Mirror> {
    let domain = Domain::restore(domain.ok_or_else(|| Error::invalid("a domain is missing"))?)?;
    let mirror = Mirror::new(
        domain,
        (Stored::restore(stored.buffer)?, stored.log_density),
        stored.radius,
    );

    Ok(Mirror {
        velocity: stored.velocity,
        trend: stored.trend,
        ..mirror
    })
}

impl Stored<v2::Iterate> for Iterate {
    fn store(&self) -> v2::Iterate {
        let (density, mirror) = match self {
            Self::Neural(network, mirror, _) => (
                v1::Iterate::Neural(Box::new(network.store()), store_mirror(mirror)),
                Some(mirror),
            ),
            Self::Grid(mirror) => (v1::Iterate::Grid(store_mirror(mirror)), Some(mirror)),
            Self::Gaussian(gaussian) => (
                v1::Iterate::Gaussian {
                    precision: gaussian.precision.store(),
                    velocity: gaussian.velocity.store(),
                },
                None,
            ),
        };

        let maps = if let Self::Neural(_, _, maps) = self {
            maps.store()
        } else {
            None
        };
        v2::Iterate {
            density,
            maps,
            domain: mirror.map(|mirror| mirror.domain.store()),
        }
    }

    fn restore(
        v2::Iterate {
            density,
            domain,
            maps,
        }: v2::Iterate,
    ) -> Result<Self> {
        Ok(match density {
            v1::Iterate::Neural(network, mirror) => Self::Neural(
                Box::new(Stored::restore(*network)?),
                restore_mirror(mirror, domain)?,
                Stored::restore(maps)?,
            ),
            v1::Iterate::Grid(mirror) => Self::Grid(restore_mirror(mirror, domain)?),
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
