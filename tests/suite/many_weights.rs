//! Many sets of weights in one call.

use crate::support::*;
use frbary_nn::job::{Config, solve_each};
use frbary_nn::{Cloud, Engine, MapKind, Method, Preset};

/// Along each axis the inputs are `u`, `2 u^2` and `3 u`, so any barycenter is their weighted sum.
#[test]
fn each_set_gets_its_own_barycenter_and_maps() {
    let changes: [fn(f64) -> f64; 3] = [|u| u, |u| 2.0 * u * u, |u| 3.0 * u];
    let inputs = [0, 1, 2].map(|input| scatter(2, 4000, input as u64, |_, u| changes[input](u)));
    let sets = [
        vec![0.7, 0.3, 0.0],
        vec![0.3, 0.4, 0.3],
        vec![0.0, 0.0, 1.0],
        vec![0.1, 0.8, 0.1],
    ];
    for (method, maps) in [(Method::Neural, None), (Method::Grid, Some(MapKind::Cells))] {
        let mut config = Config::default();
        (config.method, config.preset) = (method, Preset::Fast);
        if let Some(kind) = maps {
            config
                .solver
                .insert("maps".into(), toml::Value::try_from(kind).unwrap());
        }
        let models = solve_each(
            evenly(inputs.clone()),
            &sets,
            &config,
            &Engine::default(),
            &mut |_| {},
        )
        .unwrap();
        assert!(
            models
                .iter()
                .any(|model| model.provenance().iterations == 0)
        );
        for (model, set) in models.iter().zip(&sets) {
            let truth = |u: f64| {
                (0..3)
                    .map(|input| set[input] * changes[input](u))
                    .sum::<f64>()
            };
            assert!(model.provenance().converged, "{method:?} {set:?}");
            assert_near(quantile_error(&samples(model), 1, truth), 0.0, 0.03);
            let moved: Cloud =
                Cloud::uniform(model.map_of(0).unwrap().apply(inputs[0].points()).unwrap())
                    .unwrap();
            assert_near(
                root_mean_square(moved.points(), changed(&inputs[0], truth).points()),
                0.0,
                0.08,
            );
        }
    }
}
