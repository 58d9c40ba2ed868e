//! Checks a module's exports, imports and sizes against the ABI, and links it.

use std::sync::Arc;

use wasmtime::{ExternType, FuncType, ImportType, InstancePre, Module, Store, ValType};

use super::abi::Hook;
use super::guest::{Guest, Linker};
use super::limits::PluginLimits;
use super::log::{Log, printable_name};
use super::{abi, toolchain};
use crate::base::plugin_error::PluginError;

const PAGE: u64 = 64 << 10;

/// Links `module`, or names everything that is wrong with it.
pub(super) fn link(
    module: &Module,
    served: &Linker,
    limits: &PluginLimits,
) -> Result<InstancePre<Guest>, PluginError> {
    let mut linker = served.clone();
    // A linker tells the type of what it holds only to a store.
    let mut scratch =
        Guest::store(module.engine(), limits, Arc::new(Log::new("")), Arc::default(), 0);

    let mut problems = export_problems(module);
    problems.extend(
        module.imports().filter_map(|import| resolve(&import, &mut linker, &mut scratch).err()),
    );
    problems.extend(memory_export_problem(module));
    problems.extend(size_problems(module, limits));
    if !problems.is_empty() {
        return Err(PluginError::Invalid { problems });
    }
    linker
        .instantiate_pre(module)
        .map_err(|error| PluginError::invalid(format!("cannot be linked: {error}")))
}

pub(super) fn import_name(import: &ImportType<'_>) -> String {
    printable_name(&format!("{}.{}", import.module(), import.name()))
}

fn export_problems(module: &Module) -> Vec<String> {
    let mut problems = Vec::new();
    let required = Hook::Create.export();
    if module.get_export(required).is_none() {
        problems.push(format!("does not export `{required}`; every plugin must, as () -> i64"));
    }
    let hooks = Hook::ALL.map(|hook| (hook.export(), "() -> i64"));
    for (name, expected) in
        hooks.into_iter().chain([("configure", "() -> i32"), ("_initialize", "() -> ()")])
    {
        if let Some(found) = module.get_export(name).as_ref().map(describe)
            && found != expected
        {
            problems.push(format!("exports `{name}` as {found}; expected {expected}"));
        }
    }
    problems
}

/// Makes sure that `linker` can supply `import`.
fn resolve(
    import: &ImportType<'_>,
    linker: &mut Linker,
    scratch: &mut Store<Guest>,
) -> Result<(), String> {
    let (name, found) = (import_name(import), describe(&import.ty()));
    if let Some(served) = linker.get_by_import(&mut *scratch, import) {
        let expected = describe(&served.ty(&*scratch));
        return if found == expected {
            Ok(())
        } else {
            Err(format!("imports `{name}` as {found}; expected {expected}"))
        };
    }
    let advice = match (import.module(), import.ty()) {
        (toolchain::WASI, ExternType::Func(ty)) if returns_error_number(&ty) => {
            return toolchain::define_failing(linker, import.name(), ty)
                .map_err(|error| error.to_string());
        }
        (_, ExternType::Memory(_)) => {
            "define the memory in the module and export it as `memory`".into()
        }
        (toolchain::WASI, _) => "a WASI call returns i32".into(),
        (abi::MODULE, _) => {
            "check its spelling, or whether it needs a later release of Wane".into()
        }
        _ => format!("Wane's imports are in `{}`", abi::MODULE),
    };
    Err(format!("imports `{name}`, which Wane does not provide; {advice}"))
}

fn returns_error_number(ty: &FuncType) -> bool {
    ty.results().len() == 1 && ty.results().all(|result| result.is_i32())
}

fn memory_export_problem(module: &Module) -> Option<String> {
    if matches!(module.get_export("memory"), Some(ExternType::Memory(_))) {
        return None;
    }
    let import = module.imports().find(|import| match import.module() {
        abi::MODULE => abi::TAKE_POINTERS.contains(&import.name()),
        toolchain::WASI => toolchain::TAKE_POINTERS.contains(&import.name()),
        _ => false,
    })?;
    Some(format!("does not export a memory as `memory`, which `{}` needs", import_name(&import)))
}

fn size_problems(module: &Module, limits: &PluginLimits) -> Vec<String> {
    let needs = module.resources_required();
    let mut problems = Vec::new();
    if needs.num_memories > 1 {
        problems.push(format!("has {} memories; the limit is one", needs.num_memories));
    }
    let memory = needs.max_initial_memory_size.unwrap_or(0).saturating_mul(PAGE);
    if memory > limits.max_memory as u64 {
        problems.push(format!(
            "starts with {memory} bytes of memory; the most for a plugin is {}",
            limits.max_memory
        ));
    }
    let (elements, limit) = (needs.max_initial_table_size.unwrap_or(0), limits.max_table_elements);
    if elements > limit as u64 {
        problems.push(format!(
            "starts with a table of {elements} elements; max_table_elements is {limit}"
        ));
    }
    problems
}

/// A type as the ABI's documentation writes it.
fn describe(ty: &ExternType) -> String {
    fn list(types: impl Iterator<Item = ValType>) -> String {
        types.map(|ty| ty.to_string()).collect::<Vec<_>>().join(", ")
    }
    match ty {
        ExternType::Func(ty) if ty.results().len() == 1 => {
            format!("({}) -> {}", list(ty.params()), list(ty.results()))
        }
        ExternType::Func(ty) => format!("({}) -> ({})", list(ty.params()), list(ty.results())),
        ExternType::Global(_) => "a global".into(),
        ExternType::Table(_) => "a table".into(),
        ExternType::Memory(_) => "a memory".into(),
        ExternType::Tag(_) => "a tag".into(),
    }
}
