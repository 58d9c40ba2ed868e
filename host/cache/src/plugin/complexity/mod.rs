//! Refuses, in one pass over its bytes, a module that would keep the compiler busy for minutes.
//!
//! Compilation cannot be interrupted, so its cost is estimated first, as *work*, whose unit is about
//! one simple instruction. Most work is in proportion to the code. The rest, the *surcharge*, grows
//! with the square of a function's length and of its blocks, and with the values alive across them.
//! The caps leave room for SQLite, CPython and 8 MB of Rust. This is an estimate, not a hard bound.

mod function;

use wasmparser::{
    Data, DataKind, DataSectionReader, ElementItems, Operator, Parser, Payload, TypeRef,
    ValidPayload, Validator, WasmFeatures,
};

use function::{BLOCK_WORK, FUNCTION_WORK};

use super::limits::PluginLimits;
use super::source;
use crate::base::plugin_error::PluginError;

const MAX_FUNCTIONS: u64 = 50_000;
const MAX_TYPES: u64 = 2_000;
const MAX_IMPORTS: u64 = 500;
const MAX_TABLES: u64 = 8;
const MAX_GLOBALS: u64 = 10_000;
const MAX_SEGMENTS: u64 = 10_000;
const MAX_SIGNATURE: u64 = 128;
/// Bytes of constant expressions and elements, which are compiled as one start-up function.
const MAX_INITIALISERS: u64 = 256 << 10;
/// Data at fixed addresses below this becomes one image of memory, and needs no code to load it.
const MAX_IMAGE: u64 = 16 << 20;
/// For each byte of `max_module_size` or of its default, whichever is more.
const WORK_PER_BYTE: u64 = 2;

pub(super) fn check(binary: &[u8], limits: &PluginLimits) -> Result<(), PluginError> {
    let size = limits.max_module_size.max(PluginLimits::default().max_module_size) as u64;
    let survey = Survey { max_work: size.saturating_mul(WORK_PER_BYTE), ..Survey::default() };
    survey.run(binary).map_err(|refusal| match refusal {
        Refusal::Over { .. } => PluginError::invalid(refusal.to_string()),
        Refusal::Unreadable(error) => source::malformed(&error.to_string()),
    })
}

#[derive(Debug, thiserror::Error)]
enum Refusal {
    #[error("is too complex to compile: it has more than {limit} {what}")]
    Over { what: &'static str, limit: u64 },
    #[error(transparent)]
    Unreadable(#[from] wasmparser::BinaryReaderError),
}

fn at_most(limit: u64, found: impl Into<u64>, what: &'static str) -> Result<(), Refusal> {
    if found.into() > limit { Err(Refusal::Over { what, limit }) } else { Ok(()) }
}

/// How many values a call or a block moves: its type's parameters and results together.
#[derive(Default)]
struct Arities {
    types: Vec<u64>,
    /// The type of each function, imports first.
    functions: Vec<u32>,
}

impl Arities {
    fn of_type(&self, ty: u32) -> u64 {
        self.types.get(ty as usize).copied().unwrap_or(0)
    }

    fn of_function(&self, function: u32) -> u64 {
        self.functions.get(function as usize).map_or(0, |&ty| self.of_type(ty))
    }
}

#[derive(Default)]
struct Survey {
    arities: Arities,
    /// How much of the first memory can be an image, once that memory has been met.
    image_size: Option<u64>,
    initialisers: usize,
    work: u64,
    surcharge: u64,
    max_work: u64,
}

impl Survey {
    fn run(mut self, binary: &[u8]) -> Result<(), Refusal> {
        // It gives the height of the operand stack, and makes the rest safe to read.
        let mut validator = Validator::new_with_features(WasmFeatures::all());
        for payload in Parser::new(0).parse_all(binary) {
            let payload = payload?;
            if let ValidPayload::Func(function, body) = validator.payload(&payload)? {
                let cost = function::cost(function, &body, &self.arities)?;
                self.work += cost.work;
                self.surcharge += cost.surcharge;
            }
            self.section(payload)?;
            at_most(MAX_INITIALISERS, self.initialisers as u64, "bytes of initialisers")?;
            at_most(self.max_work, self.work, "units of work")?;
            at_most(self.max_work / 2, self.surcharge, "units of surcharge for large functions")?;
        }
        Ok(())
    }

    fn section(&mut self, payload: Payload<'_>) -> Result<(), Refusal> {
        match payload {
            Payload::TypeSection(types) => {
                at_most(MAX_TYPES, types.count(), "types")?;
                for ty in types.into_iter_err_on_gc_types() {
                    let ty = ty?;
                    let arity = (ty.params().len() + ty.results().len()) as u64;
                    at_most(MAX_SIGNATURE, arity, "parameters and results in one type")?;
                    self.arities.types.push(arity);
                    self.work += FUNCTION_WORK + BLOCK_WORK * arity;
                }
            }
            Payload::ImportSection(imports) => {
                at_most(MAX_IMPORTS, imports.count(), "imports")?;
                for import in imports.into_imports() {
                    match import?.ty {
                        TypeRef::Func(ty) => self.arities.functions.push(ty),
                        TypeRef::Memory(_) => self.image_size = Some(0),
                        _ => {}
                    }
                }
            }
            Payload::FunctionSection(functions) => {
                at_most(MAX_FUNCTIONS, functions.count(), "functions")?;
                for ty in functions {
                    self.arities.functions.push(ty?);
                }
            }
            Payload::MemorySection(memories) => {
                if let Some(memory) = memories.into_iter().next() {
                    self.image_size.get_or_insert((memory?.initial << 16).min(MAX_IMAGE));
                }
            }
            Payload::TableSection(tables) => at_most(MAX_TABLES, tables.count(), "tables")?,
            Payload::GlobalSection(globals) => {
                at_most(MAX_GLOBALS, globals.count(), "globals")?;
                self.initialisers += globals.range().len();
            }
            Payload::ElementSection(segments) => {
                at_most(MAX_SEGMENTS, segments.count(), "element segments")?;
                self.initialisers += segments.range().len();
                let mut elements = 0;
                for segment in segments {
                    elements += u64::from(match segment?.items {
                        ElementItems::Functions(items) => items.count(),
                        ElementItems::Expressions(_, items) => items.count(),
                    });
                }
                at_most(MAX_FUNCTIONS, elements, "table elements")?;
            }
            Payload::DataSection(segments) => self.data(segments)?,
            _ => {}
        }
        Ok(())
    }

    fn data(&mut self, segments: DataSectionReader<'_>) -> Result<(), Refusal> {
        // Go cuts its data into tens of thousands of segments, all within the image.
        if segments.clone().into_iter().all(|data| data.is_ok_and(|data| self.is_in_image(&data))) {
            return Ok(());
        }
        at_most(MAX_SEGMENTS, segments.count(), "data segments")?;
        for segment in segments {
            if let DataKind::Active { offset_expr, .. } = segment?.kind {
                self.initialisers += offset_expr.get_binary_reader().bytes_remaining();
            }
        }
        Ok(())
    }

    fn is_in_image(&self, segment: &Data<'_>) -> bool {
        let DataKind::Active { memory_index: 0, offset_expr } = &segment.kind else { return false };
        let mut offset = offset_expr.get_operators_reader();
        let (Ok(Operator::I32Const { value }), Ok(Operator::End)) = (offset.read(), offset.read())
        else {
            return false;
        };
        Some(u64::from(value.cast_unsigned()) + segment.data.len() as u64) <= self.image_size
    }
}
