//! Calls between Rust and Lua, and errors.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::mem;

use mlua::ffi::{self, lua_State};

use super::{Index, Stack};
use crate::syntax::Bytecode;

/// A function for scripts to call. It returns how many values on the top are its results.
pub type Function = fn(&mut Stack) -> Index;

/// Runs before one of Luau's own functions, or, if it returns a count of results, in its place.
pub type Guard = fn(&mut Stack) -> Option<Index>;

impl Stack<'_> {
    /// Sets the globals to those of Luau's libraries that Lua 5.1 has too.
    pub fn open_libraries(&mut self) {
        use ffi::{luaopen_base, luaopen_coroutine, luaopen_math, luaopen_string, luaopen_table};
        for open in [luaopen_base, luaopen_coroutine, luaopen_math, luaopen_string, luaopen_table] {
            // SAFETY: There is room.
            unsafe { ffi::lua_pushcfunction(self.prepare(0), open) };
            self.call(0, 0);
        }
    }

    pub fn push_function(&mut self, name: &'static CStr, function: Function) {
        self.push_nil();
        self.push_closure(name, function);
    }

    /// Pops a value, and pushes a function that can get it back with `push_captured`.
    pub fn push_closure(&mut self, name: &'static CStr, function: Function) {
        // SAFETY: The count is checked, and `call_function` finds the upvalues that it expects.
        unsafe {
            ffi::lua_pushlightuserdata(self.prepare(1), function as *mut c_void);
            ffi::lua_pushcclosured(self.raw, call_function, name.as_ptr(), 2);
        }
    }

    /// Pushes the value that the running closure captured, and returns its index.
    pub fn push_captured(&self) -> Index {
        // SAFETY: There is room, and a missing upvalue reads as nil.
        unsafe { ffi::lua_pushvalue(self.prepare(0), ffi::lua_upvalueindex(1)) };
        self.top()
    }

    /// Replaces the built-in function on the top with one that first checks the limits and calls
    /// `guard`. It must need no upvalues and no continuation.
    pub fn wrap_builtin(&mut self, name: &'static CStr, guard: Guard) {
        // SAFETY: The count is checked, and `call_guarded` finds the upvalues that it expects.
        unsafe {
            assert!(ffi::lua_iscfunction(self.prepare(1), -1) != 0);
            assert!(ffi::lua_getupvalue(self.raw, -1, 1).is_null());
            ffi::lua_pushlightuserdata(self.raw, guard as *mut c_void);
            ffi::lua_pushcclosured(self.raw, call_guarded, name.as_ptr(), 2);
        }
    }

    pub fn push_chunk(&self, name: &CStr, bytecode: &Bytecode) {
        let (name, bytes) = (name.as_ptr(), bytecode.as_bytes());
        // SAFETY: There is room, and only the compiler makes a `Bytecode`.
        if unsafe { ffi::luau_load(self.prepare(0), name, bytes.as_ptr().cast(), bytes.len(), 0) }
            != 0
        {
            self.throw();
        }
    }

    /// Pops a function and its arguments, and pushes its results.
    pub fn call(&mut self, arguments: Index, results: u8) {
        assert!(arguments >= 0 && results <= 2);
        // SAFETY: The count is checked, and there is room.
        unsafe { ffi::lua_call(self.prepare(arguments + 1), arguments, results.into()) }
    }

    /// Pops a function and its arguments. Pushes all its results, or else the error that it raised,
    /// as `handler` changes it.
    pub fn try_call(&mut self, arguments: Index, handler: Option<Index>) -> bool {
        assert!(arguments >= 0);
        let handler = handler.map_or(0, |handler| self.occupied(handler));
        let raw = self.prepare(arguments + 1);
        // SAFETY: The count and the handler are checked.
        let status = unsafe { ffi::lua_pcall(raw, arguments, ffi::LUA_MULTRET, handler) };
        self.check_limits();
        status == ffi::LUA_OK
    }

    /// Raises the value on the top as an error.
    pub fn throw(&self) -> ! {
        self.occupied(-1);
        // SAFETY: There is a value, and `State::enter` catches what nothing else does.
        unsafe { ffi::lua_error(self.raw) }
    }

    /// The function `level` calls up from this one.
    pub fn caller(&self, level: u8) -> Option<Caller> {
        // SAFETY: The record is plain data, and Luau fills it with C strings or null.
        unsafe {
            let copy = |text: *const c_char| {
                if text.is_null() { Vec::new() } else { CStr::from_ptr(text).to_bytes().to_vec() }
            };
            let mut record: ffi::lua_Debug = mem::zeroed();
            let found = ffi::lua_getinfo(self.raw, level.into(), c"nsl".as_ptr(), &mut record);
            (found != 0).then(|| Caller {
                name: copy(record.name),
                source: copy(record.source),
                short_source: copy(record.short_src),
                line: record.currentline,
            })
        }
    }

    pub fn collect_garbage(&self) {
        // SAFETY: Every borrowed string is on the stack.
        unsafe { ffi::lua_gc(self.raw, ffi::LUA_GCCOLLECT, 0) };
    }
}

pub struct Caller {
    pub name: Vec<u8>,
    pub source: Vec<u8>,
    pub short_source: Vec<u8>,
    /// Negative unless the function is written in Lua.
    pub line: i32,
}

/// Luau does not interrupt a call from one native function to another, so this checks the limits.
unsafe extern "C-unwind" fn call_function(raw: *mut lua_State) -> c_int {
    // SAFETY: Lua code runs only within `State::enter`, and `push_closure` set the upvalue.
    let (mut stack, function) =
        unsafe { (Stack::new(raw), mem::transmute::<*mut c_void, Function>(callback(raw))) };
    stack.check_limits();
    let results = function(&mut stack);
    assert!((0..=stack.top()).contains(&results));
    results
}

unsafe extern "C-unwind" fn call_guarded(raw: *mut lua_State) -> c_int {
    // SAFETY: Lua code runs only within `State::enter`, and `wrap_builtin` set the upvalue.
    let (mut stack, guard) =
        unsafe { (Stack::new(raw), mem::transmute::<*mut c_void, Guard>(callback(raw))) };
    stack.check_limits();
    if let Some(results) = guard(&mut stack) {
        assert!((0..=stack.top()).contains(&results));
        return results;
    }
    // SAFETY: The built-in function gets a frame like its own, and the guard's borrows are over.
    unsafe {
        ffi::lua_rawcheckstack(raw, ffi::LUA_MINSTACK);
        ffi::lua_tocfunction(raw, ffi::lua_upvalueindex(1)).map_or(0, |builtin| builtin(raw))
    }
}

unsafe fn callback(raw: *mut lua_State) -> *mut c_void {
    // SAFETY: The caller is a closure with two upvalues.
    unsafe { ffi::lua_tolightuserdata(raw, ffi::lua_upvalueindex(2)) }
}
