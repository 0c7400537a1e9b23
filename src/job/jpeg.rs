//! Pictures for a browser.

use base64::Engine as _;
use frbary_core::Result;
pub(super) use frbary_photo::formats::picture::jpeg as encode;
use image::RgbImage;

pub(super) fn data_url(image: &RgbImage) -> Result<String> {
    let text = base64::engine::general_purpose::STANDARD.encode(encode(image, 90)?);
    Ok(format!("data:image/jpeg;base64,{text}"))
}
