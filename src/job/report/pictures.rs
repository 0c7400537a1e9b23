//! A report's pictures: of photos, of palettes and of densities.

use super::columns::axis_title;
use super::groups::notable;
use super::html::{figure, grid};
use super::plot::{Axis, Plot, range};
use crate::job::jpeg::data_url;
use crate::job::recolouring::tint_of;
use frbary_core::{Bounds, Engine, Lattice, Model, Points, Problem, Result, Seed};
use frbary_photo::formats::picture;
use frbary_photo::{Look, Photo};
use rayon::prelude::*;

/// Inputs pictured beside the barycenter. The table lists them all.
const MOST_TILES: usize = 23;
/// A swatch of 128 tiles a side.
pub(super) const PICTURED_POINTS: usize = 16_384;
/// The cells along each axis of a density, and the share of its points that may lie beyond each end.
const CELLS: usize = 96;
const TAIL: f64 = 0.002;

/// One photo before and after, as data URLs.
pub(in crate::job) struct Comparison {
    pub name: String,
    pub before: String,
    pub after: String,
    /// If it was matched by subject.
    pub regions: Option<String>,
    pub evidence: Option<frbary_photo::Evidence>,
}

impl Comparison {
    /// Smaller when there are many `photos`, to keep the page light.
    fn side(photos: usize) -> usize {
        if photos > 12 { 320 } else { 720 }
    }

    pub fn preview(photo: &Photo, photos: usize) -> Result<String> {
        data_url(&photo.thumbnail(Self::side(photos)))
    }

    pub fn regions(look: &Look, photo: &Photo, photos: usize) -> Result<Option<String>> {
        let picture = look.picture_of_regions(photo, Self::side(photos));
        picture.as_ref().map(data_url).transpose()
    }

    pub(super) fn figures(&self) -> String {
        let name = &self.name;
        let evidence = self
            .evidence
            .map_or(String::new(), |evidence| format!(", matched by {evidence}"));
        let mut figures = figure(&self.before, &format!("{name}, before"));
        if let Some(regions) = &self.regions {
            figures += &figure(regions, &format!("{name}, its subjects"));
        }
        let columns = if self.regions.is_some() {
            "triples"
        } else {
            "pairs"
        };
        figures += &figure(&self.after, &format!("{name}, after{evidence}"));
        grid(columns, &figures)
    }
}

fn seed(model: &Model) -> Seed {
    Seed(model.provenance().seed).child("report")
}

fn swatch(colours: &Points, model: &Model, caption: &str) -> Result<String> {
    let picture = picture::of_points(colours, model.provenance().space, 256);
    Ok(figure(&data_url(&picture)?, caption))
}

/// For the first two coordinates, or the only one. They hold nearly all of each of the `clouds`.
fn common_axes(clouds: &[(&str, Points)], model: &Model) -> Vec<Axis> {
    let mut axes = Vec::new();
    for axis in 0..model.dim().min(2) {
        let mut ends = Vec::new();
        for (_, points) in clouds {
            let mut sorted = Vec::from_iter(points.column(axis));
            sorted.sort_unstable_by(f64::total_cmp);
            ends.extend(
                [TAIL, 1.0 - TAIL].map(|share| sorted[(share * sorted.len() as f64) as usize]),
            );
        }
        axes.push(Axis::padded(
            &axis_title(model.columns(), axis),
            range(ends),
        ));
    }
    axes
}

/// A histogram on these `axes`.
fn density(points: &Points, axes: &[Axis], caption: &str) -> Result<String> {
    let lattice = Lattice::new(Bounds::unit(axes.len()), vec![CELLS; axes.len()])?;
    let mut counts = vec![0.0; lattice.cells()];
    for row in points.rows() {
        let shares = Vec::from_iter(axes.iter().zip(row).map(|(axis, &x)| axis.share(x)));
        if shares.iter().all(|share| (0.0..1.0).contains(share)) {
            counts[lattice.cell_of(&shares)] += 1.0;
        }
    }
    let up = axes
        .get(1)
        .cloned()
        .unwrap_or_else(|| Axis::bare("density"));
    let mut plot = Plot::new([300.0, 270.0], axes[0].clone(), up);
    plot.picture(&data_url(&picture::of_masses(&lattice, &counts, 256))?);
    Ok(plot.figure(caption))
}

/// A section with pictures of the barycenter and the inputs.
pub(in crate::job) fn tiles(problem: &Problem, model: &Model, engine: &Engine) -> Result<String> {
    let seed = seed(model);
    let are_colours = model.provenance().space.is_some();
    let mut clouds = Vec::new();
    if model.has_density() {
        let name = if are_colours { "Shared" } else { "Barycenter" };
        clouds.push((name, model.try_sample(PICTURED_POINTS, seed, engine)?));
    }
    for index in notable(model, MOST_TILES) {
        let input = &problem.inputs()[index];
        let points = input
            .measure
            .thin(PICTURED_POINTS, seed)
            .draw(PICTURED_POINTS, seed);
        clouds.push((&input.name, points.map(|axis, x| x * problem.units()[axis])));
    }

    let axes = (!are_colours).then(|| common_axes(&clouds, model));
    let figures = clouds.par_iter().map(|(name, points)| match &axes {
        Some(axes) => density(points, axes, name),
        None => swatch(points, model, name),
    });
    let figures: String = figures.collect::<Result<_>>()?;
    let (heading, layout) = match (are_colours, model.dim()) {
        (true, _) => ("Palettes", "tiles"),
        (false, 1 | 2) => ("Densities", "plots"),
        (false, _) => ("Densities of the first two columns", "plots"),
    };
    Ok(format!("<h2>{heading}</h2>\n{}", grid(layout, &figures)))
}

/// A section with each subject's barycenter, under the tint of its regions.
pub(in crate::job) fn parts(model: &Model, engine: &Engine) -> Result<String> {
    if model.parts().is_empty() || model.within().is_some() {
        return Ok(String::new());
    }
    let mut tiles = String::new();
    for part in model.parts() {
        let caption = format!(
            "{}: {:.0}% of the picture, in {} of {} photos",
            part.name,
            100.0 * part.share,
            part.model.provenance().inputs.len(),
            model.provenance().inputs.len(),
        );
        let samples = part
            .model
            .try_sample(PICTURED_POINTS, seed(model), engine)?;
        let figure = swatch(&samples, model, &caption)?;
        let [red, green, blue] = tint_of(part).bytes();
        tiles += &format!(
            "<div style=\"border-top: 12px solid rgb({red} {green} {blue})\">{figure}</div>\n"
        );
    }
    Ok(format!(
        "<h2>Each subject's palette</h2>\n{}",
        grid("tiles", &tiles)
    ))
}
