//! From the photos that are averaged to the problem that they pose.

use super::weights::given_or_fetched;
use super::{Config, Listener};
use frbary_core::{Cloud, ColourSpace, Engine, Input, Measure, Problem, Result, RowLabels};
use frbary_photo::{Album, Mask, Page, Photo, Study, SubjectFinder, Subjects};
use rayon::prelude::*;

/// How a job measures its photos.
pub(super) struct Measuring<'a> {
    config: &'a Config,
    /// The colours that are kept of each.
    pool: usize,
    finder: Option<SubjectFinder>,
}

/// What is kept of a photo beside its palette.
pub(super) struct Measured {
    is_blank: bool,
    page: Option<Page>,
    study: Option<Study>,
}

/// What the inputs have in common.
pub(super) enum Grouping {
    Palette,
    /// The problem averages its graded palettes.
    Album(Box<Album>),
    Subjects(Subjects),
    /// The inputs are tables, whose rows have these.
    Labels(RowLabels),
}

impl Grouping {
    pub fn labels(&self) -> Option<&RowLabels> {
        match self {
            Self::Labels(labels) => Some(labels),
            _ => None,
        }
    }
}

impl<'a> Measuring<'a> {
    pub fn new(
        config: &'a Config,
        pool: usize,
        engine: &Engine,
        listener: Listener,
    ) -> Result<Self> {
        let mut finder = None;
        if config.by_subject {
            let weights = given_or_fetched(config.subject_weights.as_deref(), engine, listener)?;
            finder = Some(SubjectFinder::load(&weights, engine)?);
        }
        Ok(Self {
            config,
            pool,
            finder,
        })
    }

    /// The photo's palette, and the rest.
    pub fn measure(&self, photo: &Photo, mask: Option<&Mask>) -> Result<(Measure, Measured)> {
        let mut measured = Measured {
            is_blank: photo.is_blank(),
            page: self
                .config
                .natural
                .then(|| Page::new(photo, mask))
                .transpose()?,
            study: None,
        };
        if let Some(finder) = &self.finder
            && !measured.is_blank
        {
            measured.study = Some(finder.study(photo, mask)?);
        }
        let palette = colours(photo, self.pool, self.config.space, mask)?;
        Ok((Measure::Cloud(palette), measured))
    }
}

/// So many of a photo's colours. A blank frame has its own too, which count if there are no others.
pub(super) fn colours(
    photo: &Photo,
    count: usize,
    space: ColourSpace,
    mask: Option<&Mask>,
) -> Result<Cloud> {
    if photo.is_blank() {
        let mut whole = photo.clone();
        whole.include_borders();
        return whole.palette(count, space, mask);
    }
    photo.palette(count, space, mask)
}

/// Gives blank photos no weight, unless nothing else has any.
pub(super) fn discount_blanks(inputs: &mut [Input], are_blank: &[bool]) {
    if inputs
        .iter()
        .zip(are_blank)
        .any(|(input, is_blank)| input.weight > 0.0 && !is_blank)
    {
        for (input, &is_blank) in inputs.iter_mut().zip(are_blank) {
            if is_blank {
                input.weight = 0.0;
            }
        }
    }
}

fn grade_palettes(inputs: &mut [Input], album: &Album, space: ColourSpace) -> Result<()> {
    let inputs = inputs.par_iter_mut().enumerate();
    inputs.try_for_each(|(index, input)| {
        if let Measure::Cloud(palette) = &mut input.measure {
            *palette = album.graded(index, palette, space)?;
        }
        Ok(())
    })
}

/// The problem that `inputs` pose. Each that is one of the `photos` has been measured.
pub(super) fn assemble(
    config: &Config,
    mut inputs: Vec<Input>,
    photos: Vec<Option<Measured>>,
    engine: &Engine,
) -> Result<(Problem, Grouping)> {
    let is_blank = |photo: &Option<Measured>| photo.as_ref().is_some_and(|photo| photo.is_blank);
    discount_blanks(&mut inputs, &Vec::from_iter(photos.iter().map(is_blank)));
    let photos = Vec::from_iter(photos.into_iter().flatten());
    if photos.is_empty() {
        return Ok((Problem::new(inputs)?, Grouping::Palette));
    }

    let weights = inputs.iter().map(|input| input.weight);
    let mut grouping = Grouping::Palette;
    if config.natural {
        let pages = Vec::from_iter(
            photos
                .into_iter()
                .filter_map(|photo| photo.page)
                .zip(weights),
        );
        let album = Album::new(&pages, config.recolour, engine)?;
        grade_palettes(&mut inputs, &album, config.space)?;
        grouping = Grouping::Album(Box::new(album));
    } else if config.by_subject {
        let studies = Vec::from_iter(photos.iter().map(|photo| photo.study.as_ref()).zip(weights));
        grouping = Grouping::Subjects(Subjects::new(&studies, config.space, engine)?);
    }
    Ok((Problem::new(inputs)?.of_colours(config.space)?, grouping))
}
