//! Between the solver's own types and the stored ones.

use super::stored::Stored;
use super::{migrate, v1, v2, v3, v4};
use crate::alignment::MomentTarget;
use crate::density::chart::{Chart, Domain, Warp};
use crate::density::langevin::Langevin;
use crate::density::{Buffer, Encoding, Network};
use crate::descent::state::Iterate;
use crate::descent::steps::mirror::Mirror;
use crate::descent::steps::precision::GaussianIterate;
use crate::descent::steps::regression::NeuralIterate;
use crate::descent::steps::trust::TrustRadius;
use crate::descent::{Diagnostics, State};
use crate::error::{Error, Result};
use crate::formats::tensors::Tensors;
use crate::maps::MapFit;
use crate::model::StoredMap;
use crate::numeric::points::Bounds;
use crate::transport::{Solution, WarmStart};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;

/// A struct that is stored field by field, each as `own name: stored name`. Any fields that are
/// listed after those came with a later version, and are restored empty.
macro_rules! fields {
    ($own:ty => $stored:path { $($field:ident: $name:ident),* } $($later:ident),*) => {
        impl Stored<$stored> for $own {
            fn store(&self) -> $stored {
                $stored { $($name: self.$field.store()),* }
            }

            fn restore(stored: $stored) -> Result<Self> {
                Ok(Self { $($field: Stored::restore(stored.$name)?,)* $($later: Default::default()),* })
            }
        }
    };
}
fields!(Diagnostics => v1::Diagnostics { objective: objective, residual: residual });
fields!(Buffer => v1::Buffer { points: points, log_q: log_q });
fields!(WarmStart => v2::WarmStart { potentials: potentials, basis: basis, step: step });
fields!(State => v2::State {
    problem: problem, iterate: iterate, first: first, warm_starts: warm_starts,
    history: history, end: end, settled: settled
} maps);
fields!(Network => v1::Network { encoding: encoding, layers: layers } grids);
fields!(Encoding => v1::Encoding {
    whitening: whitening, frequencies: frequencies, dof: dof, tail: tail
} clusters, autoregressive);
fields!(Langevin => v1::Langevin {
    metric: metric, step: step, steps: steps, metropolis: metropolis
});

/// From version 4 its moments are empty, and the optimiser is among the state's tensors.
impl Stored<v1::Neural> for NeuralIterate {
    fn store(&self) -> v1::Neural {
        v1::Neural {
            network: self.network.store(),
            moments: v1::Moments {
                steps: 0,
                layers: Vec::new(),
            },
            langevin: self.langevin.store(),
            placed_efficiency: self.placed_efficiency,
        }
    }

    fn restore(stored: v1::Neural) -> Result<Self> {
        Ok(Self {
            network: Stored::restore(stored.network)?,
            optimiser: migrate::network_optimiser(stored.moments)?,
            langevin: Stored::restore(stored.langevin)?,
            placed_efficiency: stored.placed_efficiency,
        })
    }
}

/// The potentials of version 2 were never judged, so a resumed run fits its maps again.
impl Stored<v2::Maps> for MomentTarget {
    fn store(&self) -> v2::Maps {
        v2::Maps {
            potentials: Vec::new(),
            covariance: self.covariance.store(),
            squared_distances: self.squared_distances.clone(),
        }
    }

    fn restore(stored: v2::Maps) -> Result<Self> {
        Ok(Self {
            covariance: Stored::restore(stored.covariance)?,
            squared_distances: stored.squared_distances,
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
                .ok_or_else(|| Error::invalid("its change of coordinates has no inverse"))?,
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
        radius: mirror.radius.0,
    }
}

fn restore_mirror(stored: v1::Mirror, domain: Option<v2::Domain>) -> Result<Mirror> {
    let domain = Domain::restore(domain.ok_or_else(|| Error::invalid("a domain is missing"))?)?;
    let mirror = Mirror::new(
        domain,
        (Stored::restore(stored.buffer)?, stored.log_density),
        TrustRadius(stored.radius),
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

pub fn store_state(state: &State) -> Result<v3::State> {
    let mut tensors = Tensors::default();
    if let Iterate::Neural(iterate, ..) = &state.iterate {
        tensors.put_optimiser(&iterate.optimiser);
        tensors.put_envelope(&iterate.network.encoding);
        // Mirror steps leave these as the start has them.
        tensors.put_grids(&iterate.network.grids);
    }

    let mut header = v3::Header {
        units: Vec::new(),
        maps: Vec::new(),
    };
    for (input, stored) in state.maps.as_deref().unwrap_or_default().iter().enumerate() {
        tensors.put_map(input, &stored.map);
        header.units.clone_from(&stored.map.units);
        header
            .maps
            .push((stored.rows.clone(), stored.verdict.map(Into::into)));
    }
    let solutions = match &state.iterate {
        Iterate::Neural(_, mirror, _) | Iterate::Grid(mirror) if !state.is_done() => {
            &mirror.potentials.0[..]
        }
        _ => &[],
    };
    Ok(v3::State {
        potentials: solutions
            .iter()
            .map(|last| (last.potential.clone(), last.squared_distance))
            .collect(),
        descent: state.store(),
        tensors: STANDARD.encode(tensors.to_bytes(&header)?),
    })
}

pub fn restore_state(stored: v3::State) -> Result<State> {
    let mut state = State::restore(stored.descent)?;
    if let Iterate::Neural(_, mirror, _) | Iterate::Grid(mirror) = &mut state.iterate {
        let solution = |(potential, squared_distance)| Solution {
            potential,
            squared_distance,
        };
        mirror.potentials.0 = stored.potentials.into_iter().map(solution).collect();
    }

    let (tensors, json) = decoded(&stored.tensors)?;
    if let Iterate::Neural(iterate, ..) = &mut state.iterate
        && iterate.optimiser.0.is_empty()
    {
        iterate.optimiser = tensors.optimiser()?;
    }
    for iterate in [&mut state.iterate].into_iter().chain(&mut state.first) {
        if let Iterate::Neural(iterate, ..) = iterate {
            tensors.restore_envelope(&mut iterate.network.encoding)?;
            iterate.network.grids = tensors.grids(iterate.network.encoding.dim())?;
        }
    }

    let v3::Header { units, maps } = serde_json::from_str(&json).map_err(Error::invalid)?;
    if !units.is_empty() {
        let mut restored = Vec::new();
        for (input, (rows, verdict)) in maps.into_iter().enumerate() {
            let map = tensors.map(input, &units)?;
            restored.push(StoredMap {
                map: map.ok_or_else(|| Error::invalid("a map is missing"))?,
                rows,
                verdict: verdict.map(Into::into),
            });
        }
        state.maps = Some(restored.into());
    }
    Ok(state)
}

fn decoded(base64: &str) -> Result<(Tensors, String)> {
    Tensors::from_bytes(&STANDARD.decode(base64).map_err(Error::invalid)?)
}

pub fn store_map_fit(fit: &MapFit) -> Result<v4::MapFit> {
    let mut tensors = Tensors::default();
    tensors.put_parameters("parameters", &fit.parameters);
    tensors.put_parameters("mean", &fit.mean);
    if let Some(approved) = &fit.approved {
        tensors.put_parameters("approved", approved);
    }
    tensors.put_optimiser(&fit.optimiser);
    let header = v4::Header {
        kind: fit.kind.into(),
        gain: fit.gain,
        step: fit.step,
        end: fit.end,
    };
    Ok(v4::MapFit {
        earlier: fit
            .earlier
            .as_deref()
            .map(store_map_fit)
            .transpose()?
            .map(Box::new),
        training: STANDARD.encode(tensors.to_bytes(&header)?),
    })
}

pub fn restore_map_fit(stored: &v4::MapFit) -> Result<MapFit> {
    let (tensors, json) = decoded(&stored.training)?;
    let header: v4::Header = serde_json::from_str(&json).map_err(Error::invalid)?;
    let approved = tensors.parameters("approved")?;
    Ok(MapFit {
        kind: header.kind.into(),
        parameters: tensors.parameters("parameters")?,
        optimiser: tensors.optimiser()?,
        mean: tensors.parameters("mean")?,
        approved: (!approved.0.is_empty()).then_some(approved),
        gain: header.gain,
        earlier: stored
            .earlier
            .as_deref()
            .map(restore_map_fit)
            .transpose()?
            .map(Box::new),
        step: header.step,
        end: header.end,
    })
}
