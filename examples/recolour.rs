//! Gives one photo another's colours: `cargo run --release --example recolour PHOTO TARGET OUT.png`.

use frbary_nn::{Error, Matching, Photo, PhotoFormat, Recolourer};
use std::path::PathBuf;

fn main() -> frbary_nn::Result<()> {
    let paths: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [source, target, output] = &paths[..] else {
        return Err(Error::Invalid(
            "give a photo, a target and an output".into(),
        ));
    };

    let mut matching = Matching::default();
    matching.natural = true;
    let recolourer = Recolourer::to_photo(&Photo::read(target)?, None, matching)?;

    let mut photo = Photo::read(source)?;
    photo.ignore_borders();
    recolourer.recolour(&mut photo, None, None)?;
    photo.write(output, PhotoFormat::Png, 95)
}
