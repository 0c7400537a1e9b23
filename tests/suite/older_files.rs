//! Files that earlier releases wrote keep their meaning. Expected values are those releases' results.

use crate::support::*;
use frbary_nn::{Engine, FrozenLook, Model, Points};

/// The model as it opens, and as it opens again after this release has saved it.
fn opened(name: &str) -> [Model; 2] {
    let model = Model::from_bytes(&fixture(name)).unwrap();
    let again = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    [model, again]
}

#[test]
fn maps_of_version_2_give_the_same_rows() {
    let cases: [(&str, &[f64], &[f64]); 4] = [
        (
            "line",
            &[-1.0, 0.3, 0.9, 2.0],
            &[-0.994_910_3, 1.289_726_9, 2.642_040_5, 4.964_216_9],
        ),
        (
            "neural",
            &[0.25, 0.75, -1.0, 2.0],
            &[1.474_950_9, 0.761_972, -0.977_984_9, 1.999_380_5],
        ),
        (
            "gaussian",
            &[0.25, 0.75, -1.0, 2.0],
            &[1.5, 0.75, -1.0, 2.0],
        ),
        (
            "maps",
            &[0.1, 0.3, 0.5, 0.7, 0.9, 2.0],
            &[
                0.067_727,
                0.196_808_5,
                0.364_318_1,
                0.578_438_4,
                0.828_375_5,
                2.125_594_4,
            ],
        ),
    ];
    for (name, rows, wanted) in cases {
        for model in opened(&format!("v2-{name}.safetensors")) {
            let rows = Points::new(model.dim(), rows.to_vec()).unwrap();
            let moved = model.map_of(0).unwrap().apply(&rows).unwrap();
            for (&found, &wanted) in moved.values().iter().zip(wanted) {
                assert_near(found, wanted, 1e-5);
            }
        }
    }
}

#[test]
fn models_of_version_3_give_the_same_rows_and_density() {
    let rows = Points::new(2, vec![0.3, 0.0, 8.2, 4.1]).unwrap();
    for (kind, wanted) in [
        ("linear", [0.43699, 0.0, 9.2518, 3.09401]),
        ("columns", [0.4, 0.0, 9.2, 3.1]),
        ("mixture", [0.32014, 0.0, 9.20405, 3.10385]),
        ("cells", [0.29886, 0.0, 9.17235, 3.10008]),
    ] {
        for model in opened(&format!("v3-{kind}.safetensors")) {
            let moved = model.map_of(0).unwrap().apply(&rows).unwrap();
            for (&found, wanted) in moved.values().iter().zip(wanted) {
                assert_near(found, wanted, 1e-4);
            }
        }
    }
    let place = Points::new(2, vec![9.0, 3.0]).unwrap();
    for model in opened("v3-mixture.safetensors") {
        assert_near(
            model.log_density(&place, &Engine::default()).unwrap()[0],
            -1.40119,
            1e-3,
        );
    }
}

/// Its table swaps red and blue at half strength.
#[test]
fn a_look_of_version_1_opens_and_a_damaged_one_does_not() {
    let mut bytes = fixture("v1-look.safetensors");
    let look = FrozenLook::from_bytes(&bytes).unwrap();
    assert_eq!(look.lut().map(vec![[1.0, 0.25, 0.5]]), [[0.75, 0.25, 0.75]]);
    *bytes.last_mut().unwrap() ^= 1;
    assert!(
        FrozenLook::from_bytes(&bytes)
            .unwrap_err()
            .to_string()
            .contains("checksum")
    );
    assert!(FrozenLook::from_bytes(&fixture("v3-linear.safetensors")).is_err());
}

/// The album was two orange gradients.
#[test]
fn a_natural_model_of_version_2_keeps_its_light() {
    let desk = Desk::new();
    let photo = example("peaks");
    desk.save("photo.png", photo.clone());
    let warmth = |[red, _, blue]: [f64; 3]| red / blue;
    for model in opened("v2-natural.safetensors") {
        let bytes = model.to_bytes().unwrap();
        let tensors = safetensors::SafeTensors::deserialize(&bytes).unwrap();
        let light = tensors.tensor("light").unwrap().data().as_chunks().0;
        assert_eq!(f32::from_le_bytes(light[0]), -0.195_425_33);
        assert_eq!(f32::from_le_bytes(light[8]), -6.477_187);

        desk.write("album.safetensors", &bytes);
        desk.run("transfer photo.png --to album.safetensors --natural -o warm.png");
        let found = mean_colour(&desk.open("warm.png").to_rgb8());
        assert!(warmth(found) > 1.2 * warmth(mean_colour(&photo)));
    }
}

/// Before it is turned, each axis of the barycenter has the quantiles `50 (u + u^3)`, less their mean.
#[test]
fn a_checkpoint_of_version_2_goes_on_training_its_maps() {
    let desk = Desk::new();
    desk.write("job.toml", fixture("v2-training.toml"));
    desk.write("out/checkpoint.bin", fixture("v2-training-checkpoint.bin"));
    for name in ["turned-flat.npy", "turned-skewed.npy"] {
        desk.write(name, fixture(name));
    }
    let said = desk.run("train job.toml --resume");
    let first = said.lines().find(|line| line.contains("maps"));
    assert_eq!(first, Some("learning the maps 220/400"), "{said}");

    let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let rows = scatter(5, 1000, 0, |_, u| u);
    let flat = turned(&changed(&rows, |u| 100.0 * u - 50.0));
    let truth = turned(&changed(&rows, |u| 50.0 * (u + u.powi(3)) - 37.5));
    let moved = model.map_of(0).unwrap().apply(flat.points()).unwrap();
    // The linear map is about 5.7 off.
    assert_near(root_mean_square(&moved, truth.points()), 0.0, 3.5);
}

/// It has neural maps and an autoregressive envelope.
#[test]
fn a_model_of_version_4_gives_the_same_rows_and_density() {
    let row = Points::new(5, vec![1.0, 2.0, 3.0, 4.0, 5.0]).unwrap();
    for model in opened("v4-neural.safetensors") {
        let moved = model.map_of(0).unwrap().apply(&row).unwrap();
        for (&found, wanted) in moved
            .values()
            .iter()
            .zip([6.99785, 8.21012, 10.0029, 10.89987, 8.94261])
        {
            assert_near(found, wanted, 1e-3);
        }
        assert_near(
            model.log_density(&row, &Engine::default()).unwrap()[0],
            -22.5256,
            1e-3,
        );
    }
}

#[test]
fn checkpoints_of_version_4_go_on_from_where_they_were() {
    for (name, next) in [
        ("v4-training-checkpoint.bin", "learning the maps 165/300"),
        ("v4-checkpoint.bin", "resuming after step 20"),
    ] {
        let desk = Desk::new();
        desk.write("job.toml", fixture("v4.toml"));
        desk.write("out/checkpoint.bin", fixture(name));
        for name in ["turned-flat.npy", "turned-skewed.npy"] {
            desk.write(name, fixture(name));
        }
        let said = desk.run("train job.toml --maps neural --resume");
        assert!(
            said.contains(next) && said.contains("converged in"),
            "{said}"
        );
    }
}

/// Site `b` lay 4 above `a` in the label B, and 6 above it in T.
#[test]
fn models_of_version_4_keep_their_labels_and_their_shares() {
    let rows = Points::new(2, vec![0.0, 0.0, 20.0, 6.0]).unwrap();
    let options = frbary_nn::MapOptions::default();
    for model in opened("v4-within.safetensors") {
        let moved = model
            .map_within(&rows, &[0, 1], &["B", "T"], 0, options)
            .unwrap();
        let found = model.log_density(&moved, &Engine::default()).unwrap();
        for (&found, wanted) in moved
            .values()
            .iter()
            .chain(&found)
            .zip([-0.1691, 2.1018, 19.9868, 3.2104, -2.5152, -2.5236])
        {
            assert_near(found, wanted, 1e-3);
        }
    }
    for model in opened("v4-shares.safetensors") {
        let moved = model.map_groups(&rows, &[0, 1], 0, options).unwrap();
        let shares = model.shares().unwrap().row(0);
        for (&found, wanted) in moved
            .values()
            .iter()
            .chain(shares)
            .zip([-0.1520, 2.1471, 19.9728, 3.1996, 0.6663, 0.3337])
        {
            assert_near(found, wanted, 1e-3);
        }
    }
}

/// It has a grid encoding and maps on a grid. Its density is even on a ring about `(2, 0.5)`.
#[test]
fn a_model_and_a_checkpoint_of_version_5_give_the_same_ring() {
    let desk = Desk::new();
    desk.write("job.toml", fixture("v5.toml"));
    desk.write("ring.csv", fixture("ring.csv"));
    desk.write("out/checkpoint.bin", fixture("v5-checkpoint.bin"));
    let said = desk.run("train job.toml --resume");
    assert!(said.contains("resuming after step 3"), "{said}");
    let resumed = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
    let [stored, saved_again] = opened("v5-neural.safetensors");

    let rows = Points::new(2, vec![0.85, 0.5, 0.5, 0.15]).unwrap();
    let rim_and_hole = Points::new(2, vec![2.7, 0.5, 2.0, 0.5]).unwrap();
    for (model, slack) in [(stored, 1e-3), (saved_again, 1e-3), (resumed, 0.1)] {
        let moved = model.map_of(0).unwrap().apply(&rows).unwrap();
        for (&found, wanted) in moved.values().iter().zip([2.7, 0.5, 2.0, 0.15]) {
            assert_near(found, wanted, 0.02);
        }
        let found = model
            .log_density(&rim_and_hole, &Engine::default())
            .unwrap();
        assert_near(found[0], 0.34115, slack);
        assert!(found[1] < -10.0, "{found:?}");
    }
}
