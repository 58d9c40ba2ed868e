//! A hash of all that a value tells serde, to find out whether it has come back from JSON as it was.

use std::any::type_name;
use std::hash::{BuildHasher, Hash};

use foldhash::quality::FixedState;
use serde::ser::{self, Serialize, Serializer};
use serde_json::Error;

#[derive(Default)]
pub(super) struct Fingerprint {
    pub hash: u64,
    /// It has a NaN or an infinity.
    pub has_non_finite: bool,
    /// It has a hash map or set with several items, which equal values may list in different orders.
    pub has_unordered: bool,
    /// It has a map of unknown length, as `#[serde(flatten)]` makes.
    pub has_flattened: bool,
}

/// The parts of a sequence, a map or a struct. Their hashes are added up, so that the order of a
/// hash map does not count. JSON keeps the order of everything else.
pub(super) struct Parts<'a> {
    print: &'a mut Fingerprint,
    outer: u64,
    sum: u64,
}

impl Fingerprint {
    pub fn of(value: &impl Serialize) -> Result<Self, Error> {
        let mut print = Fingerprint::default();
        value.serialize(&mut print).map(|()| print)
    }

    fn add(&mut self, kind: &str, value: impl Hash) -> Result<(), Error> {
        self.hash = FixedState::with_seed(self.hash).hash_one((kind, value));
        Ok(())
    }

    fn parts(&mut self, kind: &str, variant: u32) -> Result<Parts<'_>, Error> {
        self.add(kind, variant)?;
        Ok(Parts { outer: std::mem::take(&mut self.hash), print: self, sum: 0 })
    }

    /// serde has no word for an unordered collection, but the standard ones pass themselves as `C`.
    fn note_collection<C>(&mut self, items: &impl Iterator) {
        let name = type_name::<C>().split('<').next().unwrap_or_default();
        self.has_unordered |=
            items.size_hint().0 > 1 && (name.ends_with("HashSet") || name.ends_with("HashMap"));
    }
}

impl Parts<'_> {
    fn add(&mut self, part: &(impl Serialize + ?Sized)) -> Result<(), Error> {
        part.serialize(&mut *self.print)?;
        self.sum = self.sum.wrapping_add(std::mem::take(&mut self.print.hash));
        Ok(())
    }

    fn finish(self) -> Result<(), Error> {
        self.print.hash = self.outer;
        self.print.add("end", self.sum)
    }
}

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method(self, value: $type) -> Result<(), Error> {
            self.add(stringify!($type), value)
        }
    )*};
}

impl<'a> Serializer for &'a mut Fingerprint {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Parts<'a>;
    type SerializeTuple = Parts<'a>;
    type SerializeTupleStruct = Parts<'a>;
    type SerializeTupleVariant = Parts<'a>;
    type SerializeMap = Parts<'a>;
    type SerializeStruct = Parts<'a>;
    type SerializeStructVariant = Parts<'a>;

    scalars!(
        serialize_bool: bool, serialize_char: char, serialize_str: &str, serialize_bytes: &[u8],
        serialize_i8: i8, serialize_i16: i16, serialize_i32: i32, serialize_i64: i64, serialize_i128: i128,
        serialize_u8: u8, serialize_u16: u16, serialize_u32: u32, serialize_u64: u64, serialize_u128: u128,
        serialize_unit_struct: &'static str
    );

    fn serialize_f32(self, value: f32) -> Result<(), Error> {
        self.serialize_f64(value.into())
    }

    fn serialize_f64(self, value: f64) -> Result<(), Error> {
        self.has_non_finite |= !value.is_finite();
        self.add("float", value.to_bits())
    }

    fn serialize_none(self) -> Result<(), Error> {
        self.add("none", ())
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<(), Error> {
        self.serialize_newtype_struct("some", value)
    }

    fn serialize_unit(self) -> Result<(), Error> {
        self.add("unit", ())
    }

    fn serialize_unit_variant(
        self,
        name: &'static str,
        variant: u32,
        _: &'static str,
    ) -> Result<(), Error> {
        self.add(name, variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        self.serialize_newtype_variant(name, 0, "", value)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        variant: u32,
        _: &'static str,
        value: &T,
    ) -> Result<(), Error> {
        self.add(name, variant)?;
        value.serialize(self)
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Parts<'a>, Error> {
        self.parts("sequence", 0)
    }

    fn serialize_tuple(self, _: usize) -> Result<Parts<'a>, Error> {
        self.parts("tuple", 0)
    }

    fn serialize_tuple_struct(self, name: &'static str, _: usize) -> Result<Parts<'a>, Error> {
        self.parts(name, 0)
    }

    fn serialize_tuple_variant(
        self,
        name: &'static str,
        variant: u32,
        _: &'static str,
        _: usize,
    ) -> Result<Parts<'a>, Error> {
        self.parts(name, variant)
    }

    fn serialize_map(self, len: Option<usize>) -> Result<Parts<'a>, Error> {
        self.has_flattened |= len.is_none();
        self.parts("map", 0)
    }

    fn serialize_struct(self, name: &'static str, _: usize) -> Result<Parts<'a>, Error> {
        self.parts(name, 0)
    }

    fn serialize_struct_variant(
        self,
        name: &'static str,
        variant: u32,
        _: &'static str,
        _: usize,
    ) -> Result<Parts<'a>, Error> {
        self.parts(name, variant)
    }

    fn collect_seq<C: IntoIterator<Item: Serialize>>(self, items: C) -> Result<(), Error> {
        let mut items = items.into_iter();
        self.note_collection::<C>(&items);
        let mut parts = self.serialize_seq(None)?;
        items.try_for_each(|item| parts.add(&item)).and_then(|()| parts.finish())
    }

    fn collect_map<K: Serialize, V: Serialize, C: IntoIterator<Item = (K, V)>>(
        self,
        items: C,
    ) -> Result<(), Error> {
        self.collect_seq(items)
    }
}

macro_rules! parts {
    ($($kind:ident::$method:ident($($name:ident)?)),*) => {$(
        impl ser::$kind for Parts<'_> {
            type Ok = ();
            type Error = Error;

            fn $method<T: Serialize + ?Sized>(&mut self, $($name: &'static str,)? part: &T) -> Result<(), Error> {
                $(self.print.add($name, ())?;)?
                self.add(part)
            }

            fn end(self) -> Result<(), Error> {
                self.finish()
            }
        }
    )*};
}

parts!(
    SerializeSeq::serialize_element(),
    SerializeTuple::serialize_element(),
    SerializeTupleStruct::serialize_field(),
    SerializeTupleVariant::serialize_field(),
    SerializeStruct::serialize_field(name),
    SerializeStructVariant::serialize_field(name)
);

impl ser::SerializeMap for Parts<'_> {
    type Ok = ();
    type Error = Error;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Error> {
        key.serialize(&mut *self.print)
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Error> {
        self.add(value)
    }

    fn end(self) -> Result<(), Error> {
        self.finish()
    }
}
