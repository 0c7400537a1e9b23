//! What a photo's owner put in its file, kept as it was written.

/// One entry of a TIFF directory. Its values are little-endian, whatever the file's order.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tag {
    pub number: u16,
    pub kind: u16,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Metadata {
    /// A TIFF structure, with no thumbnail.
    pub exif: Option<Vec<u8>>,
    pub xmp: Option<Vec<u8>>,
    /// IPTC-IIM records.
    pub iptc: Option<Vec<u8>>,
    /// Pixels per inch, across and down.
    pub resolution: Option<[f64; 2]>,
    pub comments: Vec<Vec<u8>>,
    /// PNG text chunks: each one's type and content.
    pub texts: Vec<([u8; 4], Vec<u8>)>,
    /// GeoTIFF and GDAL tags.
    pub geo: Vec<Tag>,
    /// Whether the pixels came through lossy compression.
    pub is_lossy: bool,
}
