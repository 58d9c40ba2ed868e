//! The Lua stack of one call into Rust.
//!
//! Three rules make it safe. Every index and type is checked before Luau sees it. Every push first
//! makes room. A string stays on the stack while it is borrowed: whatever removes a value takes
//! `&mut self`, and nothing removes a string that came as an argument.

use std::ffi::{CStr, c_int};
use std::{ptr, slice};

use mlua::ffi::{self, lua_State};

use super::state::Context;
use crate::memory::Memory;
use crate::run::Run;

/// A position on the stack: from 1 at the bottom, or from -1 at the top.
pub type Index = i32;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// Above the top.
    Absent,
    Nil,
    Boolean,
    Number,
    String,
    Table,
    Function,
    Thread,
    /// `cjson.null`, which is the only userdata that a script can get.
    Null,
}

pub struct Stack<'a> {
    pub(super) raw: *mut lua_State,
    context: Context<'a>,
    arguments: Index,
}

impl<'a> Stack<'a> {
    /// # Safety
    ///
    /// `raw` is the running thread of a VM within `State::enter`, for all of `'a`.
    pub(super) unsafe fn new(raw: *mut lua_State) -> Self {
        // SAFETY: `enter` has set the context.
        unsafe {
            let context = *(*ffi::lua_callbacks(raw)).userdata.cast::<Context>();
            Stack { raw, context, arguments: ffi::lua_gettop(raw) }
        }
    }

    pub fn run(&self) -> &'a Run<'a> {
        self.context.run
    }

    pub fn memory(&self) -> &'a Memory {
        self.context.memory
    }

    pub fn argument_count(&self) -> Index {
        self.arguments
    }

    pub fn top(&self) -> Index {
        // SAFETY: The thread is live.
        unsafe { ffi::lua_gettop(self.raw) }
    }

    /// The absolute form of an index that must hold a value.
    pub(super) fn occupied(&self, index: Index) -> Index {
        let top = self.top();
        let index = if index < 0 { top + 1 + index } else { index };
        assert!((1..=top).contains(&index));
        index
    }

    fn table(&self, index: Index) -> Index {
        assert!(self.kind(index) == Kind::Table);
        self.occupied(index)
    }

    /// Checks that `count` values can be popped, and makes room for what replaces them.
    pub(super) fn prepare(&self, count: Index) -> *mut lua_State {
        assert!(count == 0 || (0..=self.top() - self.arguments).contains(&count));
        // SAFETY: The thread is live.
        unsafe { ffi::lua_rawcheckstack(self.raw, 2) };
        self.raw
    }
}

/// Reading values.
impl<'a> Stack<'a> {
    pub fn kind(&self, index: Index) -> Kind {
        if index > self.top() {
            return Kind::Absent;
        }
        // SAFETY: The index is checked.
        match unsafe { ffi::lua_type(self.raw, self.occupied(index)) } {
            ffi::LUA_TNIL => Kind::Nil,
            ffi::LUA_TBOOLEAN => Kind::Boolean,
            ffi::LUA_TNUMBER => Kind::Number,
            ffi::LUA_TSTRING => Kind::String,
            ffi::LUA_TTABLE => Kind::Table,
            ffi::LUA_TFUNCTION => Kind::Function,
            ffi::LUA_TTHREAD => Kind::Thread,
            _ => Kind::Null,
        }
    }

    pub fn is_true(&self, index: Index) -> bool {
        // SAFETY: The index is checked.
        index <= self.top() && unsafe { ffi::lua_toboolean(self.raw, self.occupied(index)) != 0 }
    }

    /// A number, or a string that reads as one.
    pub fn number(&self, index: Index) -> Option<f64> {
        if index > self.top() {
            return None;
        }
        let mut is_number = 0;
        // SAFETY: The index is checked.
        let number = unsafe { ffi::lua_tonumberx(self.raw, self.occupied(index), &mut is_number) };
        (is_number != 0).then_some(number)
    }

    pub fn string(&self, index: Index) -> Option<&[u8]> {
        self.unbound_string(index)
    }

    /// Like `string`, but an argument can be borrowed for the whole call.
    pub fn string_argument(&self, index: Index) -> Option<&'a [u8]> {
        (1..=self.arguments).contains(&index).then(|| self.unbound_string(index)).flatten()
    }

    fn unbound_string(&self, index: Index) -> Option<&'a [u8]> {
        // SAFETY: It is a string, which does not move, and both callers keep it on the stack.
        (self.kind(index) == Kind::String).then(|| unsafe {
            let mut len = 0;
            let start = ffi::lua_tolstring(self.raw, index, &mut len);
            slice::from_raw_parts(start.cast(), len)
        })
    }

    pub fn is_less(&self, left: Index, right: Index) -> bool {
        let (left, right) = (self.occupied(left), self.occupied(right));
        // SAFETY: The indices are checked.
        unsafe { ffi::lua_lessthan(self.prepare(0), left, right) != 0 }
    }
}

/// Pushing and popping.
impl Stack<'_> {
    pub fn push_nil(&self) {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushnil(self.prepare(0)) }
    }

    pub fn push_null(&self) {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushlightuserdata(self.prepare(0), ptr::null_mut()) }
    }

    pub fn push_boolean(&self, value: bool) {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushboolean(self.prepare(0), value.into()) }
    }

    pub fn push_number(&self, value: f64) {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushnumber(self.prepare(0), value) }
    }

    pub fn push_string(&self, value: impl AsRef<[u8]>) {
        let value = value.as_ref();
        // SAFETY: There is room, and Luau copies the bytes.
        unsafe { ffi::lua_pushlstring_(self.prepare(0), value.as_ptr().cast(), value.len()) }
    }

    /// Pushes a table with room for a list of `capacity` items, and returns its index.
    pub fn push_table(&self, capacity: usize) -> Index {
        // SAFETY: There is room.
        unsafe { ffi::lua_createtable(self.prepare(0), capacity.min(1 << 20) as c_int, 0) };
        self.top()
    }

    pub fn push_copy(&self, index: Index) {
        // SAFETY: There is room, and the index is checked.
        unsafe { ffi::lua_pushvalue(self.prepare(0), self.occupied(index)) }
    }

    /// Pushes the table of globals, and returns its index.
    pub fn push_globals(&self) -> Index {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushvalue(self.prepare(0), ffi::LUA_GLOBALSINDEX) };
        self.top()
    }

    /// Pushes a table that scripts cannot reach, and returns its index.
    pub fn push_registry(&self) -> Index {
        // SAFETY: There is room.
        unsafe { ffi::lua_pushvalue(self.prepare(0), ffi::LUA_REGISTRYINDEX) };
        self.top()
    }

    pub fn pop(&mut self, count: Index) {
        // SAFETY: The count is checked.
        unsafe { ffi::lua_pop(self.prepare(count), count) }
    }

    /// Pops a value into `index`.
    pub fn replace(&mut self, index: Index) {
        let index = self.occupied(index);
        assert!(index > self.arguments || self.kind(index) != Kind::String);
        // SAFETY: The index is checked, and holds no borrowed string.
        unsafe { ffi::lua_replace(self.prepare(1), index) }
    }

    /// Pops two values, and pushes what `..` makes of them.
    pub fn concatenate(&mut self) {
        // SAFETY: The count is checked.
        unsafe { ffi::lua_concat(self.prepare(2), 2) }
    }
}

/// Tables. Only `get` heeds metamethods.
impl Stack<'_> {
    /// Replaces the key on the top with its value.
    pub fn get(&mut self, table: Index) {
        // SAFETY: The table and the count are checked.
        unsafe { ffi::lua_gettable(self.prepare(1), self.table(table)) };
    }

    pub fn push_field(&self, table: Index, name: impl AsRef<[u8]>) -> Kind {
        let table = self.table(table);
        self.push_string(name);
        // SAFETY: The table is checked, and the key is on the top.
        unsafe { ffi::lua_rawget(self.raw, table) };
        self.kind(-1)
    }

    pub fn push_item(&self, table: Index, position: i32) -> Kind {
        // SAFETY: There is room, and the table is checked.
        unsafe { ffi::lua_rawgeti_(self.prepare(0), self.table(table), position) };
        self.kind(-1)
    }

    /// Pushes the next key and value, unless there are no more. `cursor` starts at zero.
    pub fn push_entry(&self, table: Index, cursor: &mut i32) -> bool {
        assert!(*cursor >= 0);
        // SAFETY: There is room, and the table and the cursor are checked.
        *cursor = unsafe { ffi::lua_rawiter(self.prepare(0), self.table(table), *cursor) };
        *cursor >= 0
    }

    pub fn length(&self, table: Index) -> i32 {
        // SAFETY: The table is checked.
        unsafe { ffi::lua_objlen_(self.raw, self.table(table)) }
    }

    /// Pops a value and the key beneath it into a table.
    pub fn set(&mut self, table: Index) {
        // SAFETY: The table and the count are checked.
        unsafe { ffi::lua_rawset(self.prepare(2), self.table(table)) }
    }

    /// Pops a value into a table.
    pub fn set_field(&mut self, table: Index, name: &CStr) {
        // SAFETY: The table and the count are checked.
        unsafe { ffi::lua_rawsetfield(self.prepare(1), self.table(table), name.as_ptr()) }
    }

    /// Pops a value into a table.
    pub fn set_item(&mut self, table: Index, position: i32) {
        // SAFETY: The table and the count are checked.
        unsafe { ffi::lua_rawseti_(self.prepare(1), self.table(table), position) }
    }

    /// Pops a table, to be the metatable of the value at `index`.
    pub fn set_metatable(&mut self, index: Index) {
        self.table(-1);
        // SAFETY: The table, the index and the count are checked.
        unsafe { ffi::lua_setmetatable(self.prepare(1), self.occupied(index)) };
    }

    /// Pushes a value's metamethod, if it has one.
    pub fn push_metamethod(&self, index: Index, name: &CStr) -> bool {
        let index = self.occupied(index);
        // SAFETY: There is room, and the index is checked.
        unsafe { ffi::luaL_getmetafield_(self.prepare(0), index, name.as_ptr()) != 0 }
    }

    pub fn set_read_only(&self, table: Index, is_read_only: bool) {
        // SAFETY: The table is checked.
        unsafe { ffi::lua_setreadonly(self.raw, self.table(table), is_read_only.into()) }
    }
}
