//! Pictures for a browser.

use base64::Engine as _;
use frbary_core::{Error, Result};
use image::RgbImage;

/// From a `quality` of 90 on, colours keep their full resolution.
pub(super) fn encode(image: &RgbImage, quality: u8) -> Result<Vec<u8>> {
    let (Ok(width), Ok(height)) = (image.width().try_into(), image.height().try_into()) else {
        return Err(Error::invalid(
            "a picture over 65,535 pixels long cannot be shown",
        ));
    };
    let mut jpeg = Vec::new();
    jpeg_encoder::Encoder::new(&mut jpeg, quality)
        .encode(image, width, height, jpeg_encoder::ColorType::Rgb)
        .map_err(Error::invalid)?;
    Ok(jpeg)
}

pub(super) fn data_url(image: &RgbImage) -> Result<String> {
    let text = base64::engine::general_purpose::STANDARD.encode(encode(image, 90)?);
    Ok(format!("data:image/jpeg;base64,{text}"))
}
