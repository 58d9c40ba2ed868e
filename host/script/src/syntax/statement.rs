//! The grammar of statements.

use std::mem;

use super::expression::Form;
use super::lexer::{Result, Token};
use super::translator::{SLOW_OPERATION, Translator};

impl Translator<'_> {
    pub fn block(&mut self) -> Result {
        self.skippable(|this| {
            let mut is_last = false;
            while !is_last && !this.is_at_block_end() {
                is_last = matches!(this.symbol(), "return" | "break");
                this.checkpoint_statement();
                this.nested(Self::statement)?;
                if !this.accept(";")? {
                    this.output.push_str("; ");
                }
            }
            Ok(())
        })
    }

    fn is_at_block_end(&self) -> bool {
        self.token == Token::End || matches!(self.symbol(), "else" | "elseif" | "end" | "until")
    }

    fn statement(&mut self) -> Result {
        let (keyword, line) = (self.symbol(), self.lexer.line);
        let rest: fn(&mut Self, usize) -> Result = match keyword {
            "if" => |this, line| this.skippable(|this| this.branches(line)),
            "while" => |this, line| {
                this.expression()?;
                this.loop_body("while", line)
            },
            "do" => |this, line| {
                this.block()?;
                this.close("end", "do", line)
            },
            "for" => Self::for_loop,
            "repeat" => |this, line| this.skippable(|this| this.repeat_loop(line)),
            "function" => Self::named_function,
            "local" => Self::local,
            "return" => |this, _| {
                if this.is_at_block_end() || this.symbol() == ";" {
                    return Ok(());
                }
                this.expressions()
            },
            "break" => {
                |this, _| if this.is_in_loop { Ok(()) } else { this.fail("no loop to break") }
            }
            _ => return self.call_or_assignment(),
        };
        self.copy()?;
        rest(self, line)
    }

    fn branches(&mut self, line: usize) -> Result {
        let mut count = 0;
        while count == 0 || self.accept("elseif")? {
            self.expression()?;
            self.expect("then")?;
            self.block()?;
            count += 1;
        }
        if self.accept("else")? {
            self.block()?;
        }
        self.add_height(count - 1)?;
        self.close("end", "if", line)
    }

    fn for_loop(&mut self, line: usize) -> Result {
        self.name()?;
        if self.accept("=")? {
            self.expression()?;
            self.expect(",")?;
            self.expression()?;
            if self.accept(",")? {
                self.expression()?;
            }
            // The bounds may be strings, which are converted even if the loop never turns.
            self.add_work(2 * SLOW_OPERATION);
        } else if matches!(self.symbol(), "," | "in") {
            self.more_names()?;
            self.expect("in")?;
            self.expressions()?;
        } else {
            return self.fail("'=' or 'in' expected");
        }
        self.loop_body("for", line)
    }

    fn loop_body(&mut self, keyword: &str, line: usize) -> Result {
        self.expect("do")?;
        self.loop_block()?;
        self.close("end", keyword, line)
    }

    fn repeat_loop(&mut self, line: usize) -> Result {
        self.loop_block()?;
        self.close("until", "repeat", line)?;
        self.expression()
    }

    fn loop_block(&mut self) -> Result {
        let was_in_loop = mem::replace(&mut self.is_in_loop, true);
        self.block()?;
        self.is_in_loop = was_in_loop;
        Ok(())
    }

    fn named_function(&mut self, line: usize) -> Result {
        self.name()?;
        while self.accept(".")? {
            self.name()?;
            self.add_height(1)?;
        }
        if self.accept(":")? {
            self.name()?;
        }
        self.function_body(line)
    }

    pub fn function_body(&mut self, line: usize) -> Result {
        let outer = (mem::take(&mut self.has_varargs), mem::take(&mut self.is_in_loop));
        self.expect("(")?;
        let mut has_more = self.symbol() != ")";
        while has_more {
            self.has_varargs = self.symbol() == "...";
            if !self.has_varargs && !matches!(self.token, Token::Name(_)) {
                return self.fail("<name> or '...' expected");
            }
            self.copy()?;
            has_more = !self.has_varargs && self.accept(",")?;
        }
        self.expect(")")?;
        self.block()?;
        (self.has_varargs, self.is_in_loop) = outer;
        self.close("end", "function", line)
    }

    fn local(&mut self, line: usize) -> Result {
        let is_function = self.accept("function")?;
        self.name()?;
        if is_function {
            return self.function_body(line);
        }
        self.more_names()?;
        if self.accept("=")? { self.expressions() } else { Ok(()) }
    }

    fn more_names(&mut self) -> Result {
        while self.accept(",")? {
            self.name()?;
        }
        Ok(())
    }

    fn call_or_assignment(&mut self) -> Result {
        let mut form = self.suffixed()?;
        if form == Form::Call {
            return Ok(());
        }
        while form == Form::Variable {
            if !self.accept(",")? {
                self.expect("=")?;
                return self.expressions();
            }
            form = self.suffixed()?;
        }
        self.fail("syntax error")
    }
}
