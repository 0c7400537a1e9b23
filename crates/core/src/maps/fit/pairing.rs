//! Which clusters of the inputs go together, and how much of each.

use crate::measure::{Cloud, Component, Gaussian, Mixture};
use crate::numeric::linalg::root;
use crate::numeric::points::{Points, squared_distance};
use crate::numeric::seed::Seed;
use crate::transport::{Flow, Simplex};
use std::collections::BTreeMap;

/// The standard errors within which a difference between two inputs' shares is chance.
const CHANCE: f64 = 3.0;
/// Two clusters are the same if each is nearer to the other than this share of its way to any third.
const SAME: f64 = 0.5;
/// Draws that stand for a mixture, for each of two inputs. Of many inputs, each gets fewer.
const DRAWS: usize = 1024;
/// A flow of less mass is rounding.
const NEGLIGIBLE: f64 = 1e-6;

/// Each component as its mean and the root of its covariance. The distance between two of these
/// is that of Wasserstein if their covariances commute, and a little more otherwise.
fn embedded(mixture: &Mixture) -> Points<f32> {
    let dim = mixture.dim();
    let mut points = Points::zeros(0, dim + dim * dim);
    for Component { gaussian, .. } in &mixture.components {
        points.append(gaussian.mean.clone().cast().as_slice());
        points.append(root(&gaussian.covariance).cast().as_slice());
    }
    points
}

/// Exact transport between weighted `points`, whose weights have the same sum. Some may be zero.
fn exact_flows(source: (&Points<f32>, &[f64]), target: (&Points<f32>, &[f64])) -> Vec<Flow> {
    let total: f64 = source.1.iter().sum();
    let [source, target] = [source, target].map(|(points, weights)| Cloud {
        points: points.clone(),
        masses: weights.iter().map(|weight| weight / total).collect(),
    });
    let mut flows = Simplex::default().solve(&source, &target).flows;
    for flow in &mut flows {
        flow.mass *= total;
    }
    flows.retain(|flow| flow.mass > NEGLIGIBLE);
    flows
}

/// The plan between whole components, by Delon and Desolneux (2020).
pub(super) fn between_components(source: &Mixture, target: &Mixture) -> Vec<Flow> {
    exact_flows(
        (&embedded(source), &source.masses()),
        (&embedded(target), &target.masses()),
    )
}

/// As many draws of each component, with the component that each came from.
fn stratified(mixture: &Mixture, count: usize) -> (Cloud<f32>, Vec<usize>) {
    let each = count.div_ceil(mixture.components.len());
    let mut draws = Cloud::even(Points::zeros(0, mixture.dim()));
    let mut owners = Vec::new();
    for (index, Component { share, gaussian }) in mixture.components.iter().enumerate() {
        let points = gaussian.draw(each, Seed(0)).map(|_, x| x as f32);
        draws.points.append(points.values());
        draws.masses.extend(vec![share / each as f64; each]);
        owners.extend(vec![index; each]);
    }
    (draws, owners)
}

/// The plan between components, with the mass that passes between separate clusters set by exact
/// transport between `draws` of them. Where two ways of pairing the clusters cost about the same,
/// the optimal plan uses both, each for the rows on its side. Their centres alone cannot show that.
fn between_clusters(source: &Mixture, target: &Mixture, draws: usize) -> Vec<Flow> {
    let (source_clusters, target_clusters) = (source.clusters(), target.clusters());
    let is_one = |clusters: &[usize]| clusters.iter().all(|&cluster| cluster == 0);
    if is_one(&source_clusters) || is_one(&target_clusters) {
        return between_components(source, target);
    }

    let (from, senders) = stratified(source, draws);
    let (to, receivers) = stratified(target, draws);
    // For each pair of clusters, how much each component sends, and how much each receives.
    let mut routes = BTreeMap::new();
    for flow in exact_flows((&from.points, &from.masses), (&to.points, &to.masses)) {
        let (sender, receiver) = (senders[flow.source], receivers[flow.target]);
        let route = (source_clusters[sender], target_clusters[receiver]);
        let (sent, received) = routes.entry(route).or_insert_with(|| {
            (
                vec![0.0; source_clusters.len()],
                vec![0.0; target_clusters.len()],
            )
        });
        sent[sender] += flow.mass;
        received[receiver] += flow.mass;
    }

    let (from, to) = (embedded(source), embedded(target));
    let mut flows = Vec::new();
    for (sent, received) in routes.values() {
        flows.extend(exact_flows((&from, sent), (&to, received)));
    }
    flows
}

/// The Gaussian `share` of the way from `start` to `end`, if their covariances commute.
fn part_way(start: &Gaussian, end: &Gaussian, share: f64) -> Gaussian {
    let half = root(&start.covariance) * (1.0 - share) + root(&end.covariance) * share;
    Gaussian {
        mean: &start.mean * (1.0 - share) + &end.mean * share,
        covariance: &half * &half,
    }
}

/// The barycenter's components. Each input in turn is paired with those so far, which for two
/// inputs is exact.
pub(super) fn barycenter(inputs: &[Mixture], weights: &[f64]) -> Mixture {
    let most = 3 * inputs
        .iter()
        .map(|input| input.components.len())
        .max()
        .unwrap_or(1);
    let draws = (4 * DRAWS / inputs.len()).clamp(DRAWS / 8, DRAWS);
    let mut order = Vec::from_iter((0..inputs.len()).filter(|&input| weights[input] > 0.0));
    order.sort_by(|&a, &b| weights[b].total_cmp(&weights[a]));

    let mut barycenter = inputs[order[0]].clone();
    let mut gathered = weights[order[0]];
    for &input in &order[1..] {
        gathered += weights[input];
        let mut flows = between_clusters(&barycenter, &inputs[input], draws);
        flows.sort_by(|a, b| b.mass.total_cmp(&a.mass));
        flows.truncate(most);
        let total: f64 = flows.iter().map(|flow| flow.mass).sum();
        let component = |flow: &Flow| Component {
            share: flow.mass / total,
            gaussian: part_way(
                &barycenter.components[flow.source].gaussian,
                &inputs[input].components[flow.target].gaussian,
                weights[input] / gathered,
            ),
        };
        barycenter = Mixture {
            components: flows.iter().map(component).collect(),
        };
    }
    barycenter
}

/// The one of `others` that is far nearer to `own` than the rest are.
fn clearly_nearest(own: &Component, others: &[Component]) -> Option<usize> {
    let distance = |other: &Component| squared_distance(own.gaussian.mean(), other.gaussian.mean());
    let mut distances = Vec::from_iter(others.iter().map(distance).zip(0..));
    distances.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (first, second) = (distances[0], distances.get(1)?);
    (first.0 < SAME * SAME * second.0).then_some(first.1)
}

/// For each of `clusters`, its share in the `reference`, if that has the same cluster with a share
/// that differs only by chance. A share `p` has the variance `p (1 - p) * noise` between the two.
fn shares_in(reference: &[Component], clusters: &[Component], noise: f64) -> Vec<Option<f64>> {
    let share_of = |(index, cluster): (usize, &Component)| {
        let partner = &reference[clearly_nearest(cluster, reference)?];
        let mean = cluster.share.midpoint(partner.share);
        let error = (mean * (1.0 - mean) * noise).sqrt();
        let is_same = clearly_nearest(partner, clusters) == Some(index);
        (is_same && (cluster.share - partner.share).abs() <= CHANCE * error)
            .then_some(partner.share)
    };
    clusters.iter().enumerate().map(share_of).collect()
}

/// Gives the clusters of `mixture` the shares that they have in `reference`, where most of them
/// differ only by chance. Transport would make up for chance by carrying rows into other clusters.
fn even_out(mixture: &mut Mixture, reference: &Mixture, noise: f64) {
    let clusters = mixture.merged();
    let theirs = reference.merged();
    let shares = shares_in(&theirs, &clusters, noise);
    let matched = shares.iter().flatten().count();
    if 2 * matched <= clusters.len().max(theirs.len()) {
        return;
    }

    let their_total: f64 = shares.iter().flatten().sum();
    let mut own_total = 0.0;
    for (cluster, share) in clusters.iter().zip(&shares) {
        own_total += share.map_or(0.0, |_| cluster.share);
    }
    // The other clusters make up the rest, if both sides have any.
    let has_rest = matched < clusters.len().min(theirs.len());
    let total = if has_rest { their_total } else { own_total };
    let labels = mixture.clusters();
    for (component, cluster) in mixture.components.iter_mut().zip(labels) {
        component.share *= match shares[cluster] {
            Some(share) => share / clusters[cluster].share * total / their_total,
            None => (1.0 - total) / (1.0 - own_total),
        };
    }
}

/// The components of a mixture of so many `rows`, less those of clusters so small that another
/// input could lack them by chance.
pub(super) fn common_components(mixture: &Mixture, rows: f64) -> Vec<usize> {
    let clusters = mixture.merged();
    let largest = clusters
        .iter()
        .map(|cluster| cluster.share)
        .fold(0.0, f64::max);
    let least = (CHANCE * CHANCE / rows).min(0.1 * largest);
    let labels = mixture.clusters();
    Vec::from_iter(
        (0..labels.len()).filter(|&component| clusters[labels[component]].share >= least),
    )
}

/// Removes the differences in the shares of `mixtures` that chance explains, for so many `rows` each.
pub(super) fn remove_chance(mixtures: &mut [Mixture], rows: &[f64]) {
    let largest = (0..rows.len()).max_by(|&a, &b| rows[a].total_cmp(&rows[b]));
    let largest = largest.expect("there is an input");
    let reference = mixtures[largest].clone();
    for (mixture, own_rows) in mixtures.iter_mut().zip(rows) {
        even_out(
            mixture,
            &reference,
            own_rows.recip() + rows[largest].recip(),
        );
    }
}
