//! The numbers of TIFF and EXIF tags, and of their values.

pub const SUBFILE_TYPE: u16 = 254;
pub const WIDTH: u16 = 256;
pub const HEIGHT: u16 = 257;
pub const BITS_PER_SAMPLE: u16 = 258;
pub const COMPRESSION: u16 = 259;
pub const COLOUR_MODEL: u16 = 262;
pub const FILL_ORDER: u16 = 266;
pub const DOCUMENT_NAME: u16 = 269;
pub const DESCRIPTION: u16 = 270;
pub const MAKE: u16 = 271;
pub const MODEL: u16 = 272;
pub const STRIP_OFFSETS: u16 = 273;
pub const ORIENTATION: u16 = 274;
pub const SAMPLES_PER_PIXEL: u16 = 277;
pub const ROWS_PER_STRIP: u16 = 278;
pub const STRIP_LENGTHS: u16 = 279;
pub const X_RESOLUTION: u16 = 282;
pub const Y_RESOLUTION: u16 = 283;
pub const PLANAR_CONFIGURATION: u16 = 284;
pub const PAGE_NAME: u16 = 285;
pub const RESOLUTION_UNIT: u16 = 296;
pub const SOFTWARE: u16 = 305;
pub const DATE_TIME: u16 = 306;
pub const ARTIST: u16 = 315;
pub const HOST_COMPUTER: u16 = 316;
pub const PREDICTOR: u16 = 317;
pub const COLOUR_MAP: u16 = 320;
pub const TILE_WIDTH: u16 = 322;
pub const TILE_HEIGHT: u16 = 323;
pub const TILE_OFFSETS: u16 = 324;
pub const TILE_LENGTHS: u16 = 325;
pub const SUB_DIRECTORIES: u16 = 330;
pub const INK_SET: u16 = 332;
pub const EXTRA_SAMPLES: u16 = 338;
pub const SAMPLE_FORMAT: u16 = 339;
pub const JPEG_TABLES: u16 = 347;
pub const THUMBNAIL_OFFSET: u16 = 513;
pub const THUMBNAIL_LENGTH: u16 = 514;
pub const YCBCR_COEFFICIENTS: u16 = 529;
pub const YCBCR_SUBSAMPLING: u16 = 530;
pub const REFERENCE_BLACK_WHITE: u16 = 532;
pub const XMP: u16 = 700;
pub const RATING: u16 = 18246;
pub const RATING_PERCENT: u16 = 18249;
pub const IMAGE_DEPTH: u16 = 32997;
pub const COPYRIGHT: u16 = 33432;
pub const PIXEL_SCALE: u16 = 33550;
pub const IPTC: u16 = 33723;
pub const TIE_POINTS: u16 = 33922;
pub const GEO_TRANSFORM: u16 = 34264;
pub const PHOTOSHOP: u16 = 34377;
pub const EXIF: u16 = 34665;
pub const ICC: u16 = 34675;
pub const GEO_KEYS: u16 = 34735;
pub const GEO_DOUBLES: u16 = 34736;
pub const GEO_TEXT: u16 = 34737;
pub const GPS: u16 = 34853;
pub const MAKER_NOTE: u16 = 37500;
pub const PHOTOSHOP_LAYERS: u16 = 37724;
pub const WINDOWS_TITLE: u16 = 40091;
pub const WINDOWS_COMMENT: u16 = 40092;
pub const WINDOWS_AUTHOR: u16 = 40093;
pub const WINDOWS_KEYWORDS: u16 = 40094;
pub const WINDOWS_SUBJECT: u16 = 40095;
pub const COLOUR_SPACE: u16 = 40961;
pub const EXIF_WIDTH: u16 = 40962;
pub const EXIF_HEIGHT: u16 = 40963;
pub const INTEROPERABILITY: u16 = 40965;
pub const FOCAL_PLANE_X_RESOLUTION: u16 = 41486;
pub const FOCAL_PLANE_Y_RESOLUTION: u16 = 41487;
pub const GDAL_METADATA: u16 = 42112;
pub const NODATA: u16 = 42113;
pub const DNG_VERSION: u16 = 50706;
pub const RPC_COEFFICIENTS: u16 = 50844;

/// A value of [`INK_SET`].
pub const CMYK_INKS: usize = 1;
/// A value of [`FILL_ORDER`].
pub const LOWEST_BIT_FIRST: usize = 2;

/// Bits of [`SUBFILE_TYPE`].
pub mod subfile {
    pub const PREVIEW: usize = 1;
    pub const MASK: usize = 4;
}

/// Values of [`COMPRESSION`].
pub mod compression {
    pub const NONE: usize = 1;
    pub const GROUP_4: usize = 4;
    pub const LZW: usize = 5;
    pub const JPEG: usize = 7;
    pub const DEFLATE: usize = 8;
    pub const PACK_BITS: usize = 32773;
    pub const OLD_DEFLATE: usize = 32946;
    pub const ZSTD: usize = 50000;
}

/// Values of [`COLOUR_MODEL`], which the standard calls photometric interpretation.
pub mod colour_model {
    pub const WHITE_IS_ZERO: usize = 0;
    pub const BLACK_IS_ZERO: usize = 1;
    pub const RGB: usize = 2;
    pub const PALETTE: usize = 3;
    pub const INKS: usize = 5;
    pub const YCBCR: usize = 6;
    pub const LAB: [usize; 3] = [8, 9, 10];
    pub const SENSOR_MOSAIC: usize = 32803;
    pub const LINEAR_RAW: usize = 34892;
}

/// Values of [`PLANAR_CONFIGURATION`].
pub mod planes {
    pub const INTERLEAVED: usize = 1;
    pub const SEPARATE: usize = 2;
}

/// Values of [`PREDICTOR`].
pub mod predictor {
    pub const NONE: usize = 1;
    pub const HORIZONTAL: usize = 2;
    pub const FLOATING_POINT: usize = 3;
}

/// Values of [`EXTRA_SAMPLES`].
pub mod extra_sample {
    pub const PREMULTIPLIED: usize = 1;
    pub const ALPHA: usize = 2;
}

/// Values of [`SAMPLE_FORMAT`].
pub mod sample_format {
    pub const UNSIGNED: usize = 1;
    pub const FLOAT: usize = 3;
    pub const UNDEFINED: usize = 4;
}
