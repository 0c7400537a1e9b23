//! Random clusters that must split to reach the other input, against the exact plan's midpoint.

use crate::support::*;
use frbary_nn::job::{self, Config};
use frbary_nn::rand::RngExt;
use frbary_nn::{Cloud, Engine, MapKind, Method, Model, Points, Rng, Seed, TransportMap};

/// As many as `TransportMap::new` pairs exactly.
const ROWS: usize = 2048;

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// The centres and the rows of 2 to 4 clusters, with unlike shares.
fn clusters(dim: usize, rng: &mut Rng) -> (Vec<Vec<f64>>, Cloud) {
    let count = rng.random_range(2..=4);
    let mut centres: Vec<Vec<f64>> = Vec::new();
    while centres.len() < count {
        let centre = Vec::from_iter((0..dim).map(|_| 5.0 * normal(rng)));
        if centres
            .iter()
            .all(|other| squared_distance(other, &centre) > 49.0)
        {
            centres.push(centre);
        }
    }
    let mut owners = Vec::new();
    for centre in &centres {
        owners.extend(vec![centre; rng.random_range(5..20)]);
    }
    let mut values = Vec::new();
    for row in 0..ROWS {
        values.extend(
            owners[row % owners.len()]
                .iter()
                .map(|x| x + 0.5 * normal(rng)),
        );
    }
    (centres.clone(), cloud(dim, values))
}

/// Two inputs, and how their barycenter's mass is shared among the midpoints of their clusters.
struct Case {
    inputs: [Cloud; 2],
    places: Vec<Vec<f64>>,
    wanted: Vec<f64>,
}

impl Case {
    fn new(dim: usize, seed: u64) -> Self {
        let mut rng = Seed(seed).rng();
        let [(first, a), (second, b)] = [0; 2].map(|_| clusters(dim, &mut rng));
        let midpoint =
            |a: &[f64], b: &[f64]| Vec::from_iter(a.iter().zip(b).map(|(a, b)| a.midpoint(*b)));
        let mut places = Vec::new();
        for here in &first {
            places.extend(second.iter().map(|there| midpoint(here, there)));
        }
        let partners = TransportMap::new(&a, &b)
            .unwrap()
            .apply(a.points())
            .unwrap();
        let truth = cloud(dim, midpoint(a.points().values(), partners.values()));
        Self {
            wanted: shares(truth.points(), &places),
            inputs: [a, b],
            places,
        }
    }

    /// The largest error of a share.
    fn error(&self, points: &Points) -> f64 {
        let found = shares(points, &self.places);
        let errors = found.iter().zip(&self.wanted).map(|(a, b)| (a - b).abs());
        errors.fold(0.0, f64::max)
    }

    fn error_of_maps(&self, model: &Model) -> f64 {
        let error = |input: usize| {
            let map = model.map_of(input).unwrap();
            self.error(&map.apply(self.inputs[input].points()).unwrap())
        };
        error(0).max(error(1))
    }
}

/// The share of `points` that lies nearest to each of `places`.
fn shares(points: &Points, places: &[Vec<f64>]) -> Vec<f64> {
    let mut shares = vec![0.0; places.len()];
    for row in points.rows() {
        let distance = |&place: &usize| squared_distance(row, &places[place]);
        let nearest = (0..places.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
        shares[nearest.unwrap()] += 1.0 / points.len() as f64;
    }
    shares
}

#[test]
fn samples_and_mapped_rows_have_the_shares_of_the_exact_plan() {
    for seed in 0..8 {
        let case = Case::new(2 + seed as usize % 2, seed);
        let model = solve(&evenly(case.inputs.clone()), Method::Neural);
        let errors = [
            case.error(samples(&model).points()),
            case.error_of_maps(&model),
        ];
        assert!(
            errors[0] < 0.012 && errors[1] < 0.02,
            "seed {seed}: {errors:?}"
        );
        assert!(model.provenance().converged, "seed {seed}");
    }
}

#[test]
fn mixture_maps_have_them_too_in_any_dimension() {
    let mut config = Config::default();
    config.maps_only = true;
    config.solver.insert("maps".into(), "mixture".into());
    for seed in 10..18 {
        let case = Case::new([2, 3, 5, 8][seed as usize % 4], seed);
        let problem = evenly(case.inputs.clone());
        let model = job::solve(problem, &config, &Engine::default(), &mut |_| {}).unwrap();
        assert_eq!(model.map_verdict(0).unwrap().kind, MapKind::Mixture);
        let error = case.error_of_maps(&model);
        assert!(error < 0.02, "seed {seed}: {error}");
    }
}
