//! Types for the fields of configuration structs, such as [`Located`] and [`Secret`].

use std::borrow::Cow;
use std::cell::{Cell, RefCell};
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::Duration;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::{FileReader, NoFiles, Span};

thread_local! {
    /// The place of the value about to be read. Serde has no other way to pass it.
    pub(super) static CURRENT_SPAN: RefCell<Option<Span>> = const { RefCell::new(None) };
    /// Reads the files that the document names. It is passed in the same way.
    pub(super) static FILES: Cell<&'static dyn FileReader> = const { Cell::new(&NoFiles) };
}

/// The struct name by which a [`Merged`] asks to read one mapping twice.
pub(super) const MERGED: &str = "$merged";

/// A value with its place in the file. Two are equal if their values are.
#[derive(Debug, Clone, Default)]
pub struct Located<T> {
    /// The value.
    pub value: T,
    /// Where it is written.
    pub span: Span,
}

impl<T> Deref for Located<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> From<T> for Located<T> {
    fn from(value: T) -> Self {
        Self {
            value,
            span: Span::default(),
        }
    }
}

impl<T: PartialEq> PartialEq for Located<T> {
    fn eq(&self, other: &Self) -> bool {
        self.value == other.value
    }
}

impl<T: fmt::Display> fmt::Display for Located<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value.fmt(f)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Located<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let span = CURRENT_SPAN.with_borrow(Clone::clone).unwrap_or_default();
        Ok(Self {
            value: T::deserialize(deserializer)?,
            span,
        })
    }
}

impl<T: JsonSchema> JsonSchema for Located<T> {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        T::schema_name()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        generator.subschema_for::<T>()
    }
}

/// A path, relative to the file that names it.
#[derive(Debug, Clone, PartialEq, JsonSchema)]
#[schemars(with = "String")]
pub struct FilePath(Located<PathBuf>);

impl FilePath {
    /// Where the path is written.
    pub fn span(&self) -> &Span {
        &self.0.span
    }
}

impl From<PathBuf> for FilePath {
    fn from(path: PathBuf) -> Self {
        Self(path.into())
    }
}

impl Deref for FilePath {
    type Target = Path;

    fn deref(&self) -> &Path {
        &self.0
    }
}

impl AsRef<Path> for FilePath {
    fn as_ref(&self) -> &Path {
        self
    }
}

impl<'de> Deserialize<'de> for FilePath {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Located::<String> { value, span } = Located::deserialize(deserializer)?;
        let folder = span.file.parent().unwrap_or(Path::new(""));
        Ok(Self(Located {
            value: FILES.get().normalize(&folder.join(value)),
            span,
        }))
    }
}

/// Text that is never shown: written in place, usually as `${VAR}`, or as `{ file: PATH }`.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret {
    text: String,
    file: Option<PathBuf>,
}

impl Secret {
    /// The secret text. Never log it.
    pub fn expose(&self) -> &str {
        &self.text
    }

    /// The file that it was read from.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref()
    }
}

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self { text, file: None }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct InFile {
            file: FilePath,
        }

        struct TextOrFile;

        impl<'de> Visitor<'de> for TextOrFile {
            type Value = Secret;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("text, or `{ file: PATH }`")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Secret, E> {
                Ok(text.to_owned().into())
            }

            fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Secret, A::Error> {
                let InFile { file } = InFile::deserialize(MapAccessDeserializer::new(map))?;
                let text = FILES.get().read_text(&file).map_err(|fault| {
                    de::Error::custom(format!("{}: {}", file.display(), fault.message))
                })?;
                Ok(Secret {
                    text: text.trim_end_matches('\n').to_owned(),
                    file: Some(file.to_path_buf()),
                })
            }
        }

        deserializer.deserialize_str(TextOrFile)
    }
}

impl JsonSchema for Secret {
    fn schema_name() -> Cow<'static, str> {
        "Secret".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "anyOf": [
            { "type": "string" },
            { "type": "object", "properties": { "file": { "type": "string" } },
              "required": ["file"], "additionalProperties": false },
        ] })
    }
}

/// A length of time, as `500ms`, `30s` or `5m`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, JsonSchema)]
#[schemars(with = "String")]
pub struct Interval(pub Duration);

impl<'de> Deserialize<'de> for Interval {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // The cap is long enough to mean "never", and short enough to add to any clock.
        const MAX_DURATION: Duration = Duration::from_secs(100 * 365 * 24 * 3600);
        let text = String::deserialize(deserializer)?;
        (humantime::parse_duration(&text).map(|duration| Self(duration.min(MAX_DURATION)))).map_err(
            |_| {
                de::Error::custom(format!(
                    "`{text}` is no length of time; write it as `500ms`, `30s` or `5m`"
                ))
            },
        )
    }
}

/// One mapping read as two types. The first is a struct and takes its keys; the second takes the
/// rest.
#[derive(Debug)]
pub struct Merged<A, B>(pub A, pub B);

impl<'de, A: Deserialize<'de>, B: Deserialize<'de>> Deserialize<'de> for Merged<A, B> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Halves<A, B>(PhantomData<(A, B)>);

        impl<'de, A: Deserialize<'de>, B: Deserialize<'de>> Visitor<'de> for Halves<A, B> {
            type Value = Merged<A, B>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a mapping")
            }

            fn visit_seq<S: SeqAccess<'de>>(self, mut halves: S) -> Result<Self::Value, S::Error> {
                let halves = halves.next_element()?.zip(halves.next_element()?);
                halves
                    .map(|(a, b)| Merged(a, b))
                    .ok_or_else(|| de::Error::custom("expected a mapping"))
            }
        }

        deserializer.deserialize_tuple_struct(MERGED, 2, Halves(PhantomData))
    }
}
