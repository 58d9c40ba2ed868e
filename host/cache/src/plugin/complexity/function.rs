//! The cost of compiling one function. The weights are fitted to Cranelift's times.

use wasmparser::{BlockType, FuncToValidate, FunctionBody, Operator, ValidatorResources};

use super::{Arities, Refusal, at_most};

const MAX_WORK: u64 = 500_000;
const MAX_BLOCKS: u64 = 25_000;
const MAX_VALUES_TIMES_BLOCKS: u64 = 4_000_000;
const MAX_NESTING: u64 = 5_000;
const MAX_LOOP_NESTING: u64 = 100;

pub(super) const FUNCTION_WORK: u64 = 100;
pub(super) const BLOCK_WORK: u64 = 8;
/// For an instruction that the compiler expands into checks and calls.
const EXPANDED_WORK: u64 = 40;

pub(super) struct Cost {
    pub work: u64,
    pub surcharge: u64,
}

pub(super) fn cost(
    function: FuncToValidate<ValidatorResources>,
    body: &FunctionBody<'_>,
    arities: &Arities,
) -> Result<Cost, Refusal> {
    let arity = arities.of_function(function.index);
    let mut validator = function.into_validator(Default::default());
    validator.read_locals(&mut body.get_binary_reader())?;
    let locals = u64::from(validator.len_locals());

    let mut shape = Shape { work: FUNCTION_WORK + BLOCK_WORK * arity + locals, ..Shape::default() };
    shape.enter(arity, false);
    let mut values_times_blocks = 0;
    for operator in body.get_operators_reader()?.into_iter_with_offsets() {
        let (operator, offset) = operator?;
        validator.op(offset, &operator)?;
        let blocks_before = shape.blocks;
        shape.add(&operator, arities);
        let values = locals + u64::from(validator.operand_stack_height());
        values_times_blocks += values * (shape.blocks - blocks_before);

        at_most(MAX_WORK, shape.work.max(values), "units of work in one function")?;
        at_most(MAX_BLOCKS, shape.blocks, "basic blocks in one function")?;
        at_most(
            MAX_VALUES_TIMES_BLOCKS,
            values_times_blocks,
            "values times blocks in one function",
        )?;
        at_most(MAX_NESTING, shape.labels.len() as u64, "nested blocks")?;
        at_most(MAX_LOOP_NESTING, shape.loops, "nested loops")?;
    }
    let surcharge =
        shape.work.pow(2) / 200_000 + shape.blocks.pow(2) / 400 + values_times_blocks / 4;
    Ok(Cost { work: shape.work, surcharge })
}

/// A function, as far as it has been read.
#[derive(Default)]
struct Shape {
    work: u64,
    /// The basic blocks that the compiler will make, roughly.
    blocks: u64,
    /// The open blocks, outermost first: the values each carries, and whether it is a loop.
    labels: Vec<(u64, bool)>,
    loops: u64,
}

impl Shape {
    fn add(&mut self, operator: &Operator<'_>, arities: &Arities) {
        use Operator::*;
        let block_arity = |ty| match ty {
            BlockType::Empty => 0,
            BlockType::Type(_) => 1,
            BlockType::FuncType(ty) => arities.of_type(ty),
        };
        match *operator {
            Block { blockty } | If { blockty } => self.enter(block_arity(blockty), false),
            Loop { blockty } => self.enter(block_arity(blockty), true),
            End => self.leave(),
            Else => self.branch(0),
            Br { relative_depth }
            | BrIf { relative_depth }
            | BrOnNull { relative_depth }
            | BrOnNonNull { relative_depth } => self.branch(relative_depth),
            Return => self.branch(u32::MAX),
            BrTable { ref targets } => {
                self.branch(targets.default());
                self.work += u64::from(targets.len()) * (1 + self.label_arity(targets.default()));
            }
            Call { function_index } | ReturnCall { function_index } => {
                self.work += BLOCK_WORK + arities.of_function(function_index);
            }
            CallIndirect { type_index, .. }
            | ReturnCallIndirect { type_index, .. }
            | CallRef { type_index }
            | ReturnCallRef { type_index } => self.expand(arities.of_type(type_index)),
            MemoryGrow { .. } | MemoryCopy { .. } | MemoryFill { .. } | MemoryInit { .. } => {
                self.expand(0)
            }
            TableGet { .. } | TableSet { .. } | TableGrow { .. } => self.expand(0),
            TableCopy { .. } | TableFill { .. } | TableInit { .. } => self.expand(0),
            _ => self.work += 1,
        }
    }

    fn enter(&mut self, arity: u64, is_loop: bool) {
        self.labels.push((arity, is_loop));
        self.branch(0);
        if is_loop {
            self.loops += 1;
            // Each turn checks the fuel.
            self.expand(0);
        }
    }

    fn leave(&mut self) {
        if let Some((_, true)) = self.labels.pop() {
            self.loops -= 1;
        }
    }

    fn branch(&mut self, depth: u32) {
        self.blocks += 1;
        self.work += BLOCK_WORK + self.label_arity(depth);
    }

    fn expand(&mut self, arity: u64) {
        self.blocks += 2;
        self.work += EXPANDED_WORK + arity;
    }

    fn label_arity(&self, depth: u32) -> u64 {
        let index = self.labels.len().saturating_sub(1).saturating_sub(depth as usize);
        self.labels.get(index).map_or(0, |&(arity, _)| arity)
    }
}
