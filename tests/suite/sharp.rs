//! Barycenters with edges, holes and fine strokes, judged cell by cell.

use crate::support::*;
use frbary_nn::{
    Bounds, Engine, Histogram, Lattice, Measure, Method, Model, Points, Preset, Seed, Settings,
    Solver, State,
};

/// On the unit square, from the mean of a `density` over 4 by 4 places in each cell.
fn drawn(side: usize, density: impl Fn(f64, f64) -> f64) -> Histogram {
    let mut values = vec![0.0; side * side];
    let at = |step: usize| (step as f64 + 0.5) / (4 * side) as f64;
    for x in 0..4 * side {
        for y in 0..4 * side {
            values[x / 4 * side + y / 4] += density(at(x), at(y));
        }
    }
    Histogram::new(
        Lattice::new(Bounds::unit(2), vec![side; 2]).unwrap(),
        values,
    )
    .unwrap()
}

fn weighted<const N: usize>(inputs: [(f64, Histogram); N]) -> frbary_nn::Problem {
    problem(inputs.map(|(weight, own)| (weight, Measure::Histogram(own))))
}

/// The share of the mass that a `model` has in other cells than the `truth`.
fn misplaced(model: &Model, truth: &Histogram) -> f64 {
    let lattice = truth.lattice();
    let found = model.log_density(&lattice.centres(), &Engine::default());
    let found = found.unwrap().into_iter().map(f64::exp).collect();
    let found = Histogram::new(lattice.clone(), found).unwrap();
    let pairs = found.masses().iter().zip(truth.masses());
    pairs.map(|(found, wanted)| (found - wanted).max(0.0)).sum()
}

fn mapped(model: &Model, input: usize, point: [f64; 2]) -> Vec<f64> {
    let points = Points::new(2, point.into()).unwrap();
    model
        .map_of(input)
        .unwrap()
        .apply(&points)
        .unwrap()
        .values()
        .into()
}

fn ring(centre: [f64; 2], radii: std::ops::Range<f64>) -> Histogram {
    drawn(128, |x, y| {
        radii.contains(&(x - centre[0]).hypot(y - centre[1])).into()
    })
}

/// At level `u` the disc has the radius `0.2 sqrt(u)`, and the ring `sqrt(0.09 + 0.07 u)`.
#[test]
fn a_disc_and_a_ring_give_the_ring_between_and_its_maps() {
    let radius = |u: f64| 0.1 * u.sqrt() + 0.5 * (0.09 + 0.07 * u).sqrt();
    let radii = Vec::from_iter((0..=20_000).map(|level| radius(f64::from(level) / 20_000.0)));
    let truth = drawn(128, |x, y| {
        let own = (x - 0.45).hypot(y - 0.55);
        match radii.partition_point(|&radius| radius < own) {
            0 | 20_001 => 0.0,
            above => 1.0 / (own * (radii[above] - radii[above - 1])),
        }
    });
    let inputs = weighted([
        (1.0, ring([0.4, 0.6], 0.0..0.2)),
        (1.0, ring([0.5, 0.5], 0.3..0.4)),
    ]);
    let model = Model::from_bytes(&solve(&inputs, Method::Grid).to_bytes().unwrap()).unwrap();
    assert_near(misplaced(&model, &truth), 0.0, 0.015);
    assert!(model.provenance().converged && model.grid().unwrap().shape() == [128, 128]);

    for (input, point) in [[0.46, 0.68], [0.5 + 0.6 * 0.327_872, 0.5 + 0.8 * 0.327_872]]
        .into_iter()
        .enumerate()
    {
        let found = mapped(&model, input, point);
        assert_near(found[0], 0.45 + 0.6 * radius(0.25), 0.002);
        assert_near(found[1], 0.55 + 0.8 * radius(0.25), 0.002);
        let back = model
            .map_to(&Points::new(2, found).unwrap(), input)
            .unwrap();
        assert_near(back.values()[0], point[0], 0.002);
        assert_near(back.values()[1], point[1], 0.002);
    }
    let moves = radii
        .iter()
        .zip(0..)
        .map(|(own, level)| (own - 0.2 * (f64::from(level) / 20_000.0).sqrt()).powi(2));
    let distance = (0.005 + moves.sum::<f64>() / 20_001.0).sqrt();
    assert_near(
        model.provenance().inputs[0].distance.unwrap(),
        distance,
        0.001,
    );
}

#[test]
fn copies_and_an_only_weight_come_back_as_they_are() {
    let (shell, disc) = (ring([0.5, 0.5], 0.3..0.4), ring([0.4, 0.6], 0.0..0.2));
    let small = drawn(24, |x, y| (x * y * 40.0).sin().max(0.0));
    for own in [&shell, &small] {
        let model = solve(
            &weighted([(1.0, own.clone()), (2.0, own.clone())]),
            Method::Grid,
        );
        assert_near(misplaced(&model, own), 0.0, 0.001);
    }
    let model = solve(&weighted([(0.0, disc), (1.0, shell.clone())]), Method::Grid);
    assert_near(misplaced(&model, &shell), 0.0, 0.001);
    assert_near(mapped(&model, 0, [0.5, 0.6])[0], 0.827_872, 0.003);
}

/// An input that is far narrower than the barycenter makes the dual stiff.
#[test]
fn one_cell_only_shrinks_a_shape_and_two_strokes_fill_a_square() {
    let within = |low: f64, high: f64, x: f64| (low / 128.0..high / 128.0).contains(&x);
    let block = |[left, right, bottom, top]: [f64; 4]| {
        drawn(128, |x, y| {
            (within(left, right, x) && within(bottom, top, y)).into()
        })
    };
    let bars = |[a, b, c, d]: [f64; 4], [bottom, top]: [f64; 2]| {
        drawn(128, |x, y| {
            ((within(a, b, x) || within(c, d, x)) && within(bottom, top, y)).into()
        })
    };
    let shape = bars([10.0, 50.0, 70.0, 110.0], [20.0, 100.0]);
    let inputs = weighted([(1.0, block([64.0, 65.0, 64.0, 65.0])), (1.0, shape)]);
    let truth = bars([37.0, 57.25, 67.25, 87.5], [42.0, 82.5]);
    assert_near(misplaced(&solve(&inputs, Method::Grid), &truth), 0.0, 0.005);

    let inputs = weighted([
        (1.0, block([10.0, 111.0, 60.0, 61.0])),
        (1.0, block([40.0, 41.0, 10.0, 111.0])),
    ]);
    let truth = block([25.0, 76.0, 35.0, 86.0]);
    assert_near(misplaced(&solve(&inputs, Method::Grid), &truth), 0.0, 0.002);
}

#[test]
fn on_a_line_the_grid_is_exact_with_no_steps() {
    let spikes = |places: &[(usize, f64)]| {
        let mut values = vec![0.0; 50];
        for &(cell, mass) in places {
            values[cell] = mass;
        }
        Histogram::new(Lattice::new(Bounds::unit(1), vec![50]).unwrap(), values).unwrap()
    };
    let inputs = weighted([
        (1.0, spikes(&[(2, 1.0), (12, 3.0)])),
        (1.0, spikes(&[(40, 1.0)])),
    ]);
    let model = solve(&inputs, Method::Grid);
    assert_near(
        misplaced(&model, &spikes(&[(21, 1.0), (26, 3.0)])),
        0.0,
        1e-6,
    );
    assert!(model.provenance().converged && model.provenance().iterations == 0);

    let rows = evenly([cloud(1, [0.0, 0.0, 0.0, 4.0]), cloud(1, [0.0, 2.0])]);
    let found = samples(&solve(&rows, Method::Grid));
    for (value, wanted) in [(0.0, 0.5), (1.0, 0.25), (3.0, 0.25)] {
        assert_near(
            share(&found, |x| (x[0] - value).abs() < 0.02),
            wanted,
            0.002,
        );
    }
}

/// Rings a few cells wide, about this `centre`.
fn is_on_ripples(centre: f64, x: f64, y: f64) -> bool {
    let radius = (x - centre).hypot(y - 0.5);
    radius < 0.4 && (radius * 24.0).fract() < 0.4
}

#[test]
fn a_network_holds_fine_strokes_through_a_resume_and_a_file() {
    let ripples = |centre: f64| drawn(160, |x, y| is_on_ripples(centre, x, y).into());
    let inputs = weighted([(1.0, ripples(0.45)), (1.0, ripples(0.55))]);
    let settings = Settings::new(Method::Neural, Preset::Fast, &inputs);
    let solver = || {
        Solver::new(
            &inputs,
            Method::Neural,
            settings.clone(),
            Seed(0),
            Engine::default(),
        )
        .unwrap()
    };
    let mut saved = None;
    let first = solver();
    let model = first.run_from(first.start(&mut |_| {}), &mut |state| {
        saved.get_or_insert_with(|| serde_json::to_string(state).unwrap());
        Ok(())
    });
    let model = model.unwrap();
    let state: State = serde_json::from_str(&saved.unwrap()).unwrap();
    assert!(solver().run_from(state, &mut |_| Ok(())).unwrap() == model);

    let model = Model::from_bytes(&model.to_bytes().unwrap()).unwrap();
    let found = misplaced(&model, &ripples(0.5));
    assert!(found < 0.08 && model.provenance().converged, "{found}");
    assert_near(
        model.verdict().unwrap().density.unwrap().misplaced,
        found,
        0.03,
    );
    // Even over the disc, 40% would be on the rings. The inputs' own cells blur their edges.
    assert!(share(&samples(&model), |x| is_on_ripples(0.5, x[0], x[1])) > 0.75);
}

#[test]
fn rows_get_the_detail_that_they_show_and_a_blurred_network_says_so() {
    let desk = Desk::new();
    for (seed, name) in ["a.csv", "b.csv"].into_iter().enumerate() {
        let even = scatter(2, 60_000, seed as u64, |_, u| u);
        let rows = even
            .points()
            .rows()
            .filter(|x| is_on_ripples(0.5, x[0], x[1]));
        desk.write(
            name,
            String::from_iter(rows.map(|x| format!("{},{}\n", x[0], x[1]))),
        );
    }
    let train = |solver: &str| {
        let inputs = "[[input]]\npath = 'a.csv'\n[[input]]\npath = 'b.csv'";
        desk.write(
            "job.toml",
            format!("solver = {{ maps = 'linear', {solver} }}\n{inputs}"),
        );
        let said = desk.run("train job.toml");
        let model = Model::load(&desk.path("out/barycenter.safetensors")).unwrap();
        (
            share(&samples(&model), |x| is_on_ripples(0.5, x[0], x[1])),
            said,
        )
    };
    let (on_rings, said) = train("feature_cells = 0");
    assert!(
        on_rings < 0.6 && said.contains("blurrier than its inputs allow"),
        "{on_rings}: {said}"
    );
    let (on_rings, said) = train("iterations = 20");
    assert!(
        on_rings > 0.75 && said.contains("converged in"),
        "{on_rings}: {said}"
    );
}
