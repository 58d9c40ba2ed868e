//! Serde adapters for settings that are read with `FromStr`.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::str::FromStr;

use serde::de::{self, Deserializer, IntoDeserializer, Visitor};
use serde::{Deserialize, Serialize, Serializer};

/// One of the library's enums, by its name.
#[derive(Clone, Copy, Debug, Default)]
pub struct Named<T>(pub T);

impl<T: Display> Serialize for Named<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.0)
    }
}

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Named<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse(deserializer, "a name").map(Named)
    }
}

/// Reads one of the server's own enums, whose names are in lower case, as leniently as [`Named`].
pub fn in_any_case<'de, D: Deserializer<'de>, T: Deserialize<'de>>(name: D) -> Result<T, D::Error> {
    T::deserialize(String::deserialize(name)?.trim().to_ascii_lowercase().into_deserializer())
}

/// Reads a whole number, also from text, as templates and environment variables give it.
pub fn number<'de, D: Deserializer<'de>, T: FromStr>(deserializer: D) -> Result<T, D::Error> {
    Number::deserialize(deserializer).map(|Number(number)| number)
}

pub fn optional_number<'de, D: Deserializer<'de>, T: FromStr>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map(|Number(number)| number))
}

struct Number<T>(T);

impl<T: FromStr> FromStr for Number<T> {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.trim().parse().map(Number).map_err(|_| match text.trim().parse::<i128>() {
            Ok(..0) => format!("{text} is negative; write a whole number such as 100"),
            Ok(0) => "it must be more than zero".to_owned(),
            Ok(_) => format!("{text} is too large"),
            Err(_) => format!("{text:?} is not a whole number; write one such as 100"),
        })
    }
}

impl<'de, T: FromStr> Deserialize<'de> for Number<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse(deserializer, "a whole number")
    }
}

/// Parses a string, or a number as it would be written in one.
pub fn parse<'de, D, T>(deserializer: D, expected: &'static str) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err: Display>,
{
    deserializer.deserialize_any(Scalar { expected, target: PhantomData })
}

struct Scalar<T> {
    expected: &'static str,
    target: PhantomData<T>,
}

impl<T: FromStr<Err: Display>> Visitor<'_> for Scalar<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
        self.visit_str(&number.to_string())
    }
}
