//! The grammar of expressions.

use super::CONCAT;
use super::lexer::{Result, Token};
use super::translator::{SLOW_OPERATION, Translator};

const CONCAT_PRIORITY: u8 = 5;
const UNARY_PRIORITY: u8 = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Variable,
    /// A call or `...`, which may have any number of values.
    Call,
    Value,
}

/// How tightly a binary operator binds to its left and to its right.
fn priority(operator: &str) -> Option<(u8, u8)> {
    Some(match operator {
        "or" => (1, 1),
        "and" => (2, 2),
        "<" | "<=" | ">" | ">=" | "==" | "~=" => (3, 3),
        ".." => (CONCAT_PRIORITY, CONCAT_PRIORITY),
        "+" | "-" => (6, 6),
        "*" | "/" | "%" => (7, 7),
        "^" => (10, 9),
        _ => return None,
    })
}

impl Translator<'_> {
    pub fn expressions(&mut self) -> Result {
        self.expression()?;
        while self.accept(",")? {
            self.expression()?;
        }
        Ok(())
    }

    pub fn expression(&mut self) -> Result {
        self.operand(0)
    }

    /// An expression whose operators all bind more tightly than `limit`.
    fn operand(&mut self, limit: u8) -> Result {
        self.nested(|this| this.operations(limit))
    }

    fn operations(&mut self, limit: u8) -> Result {
        let mark = self.mark();
        if self.unary()? != Form::Call {
            self.checkpoint_value(mark)?;
        }
        while let operator = self.symbol()
            && let Some((left, right)) = priority(operator)
            && left > limit
        {
            if operator == ".." {
                self.concatenation(mark)?;
                continue;
            }
            self.copy()?;
            if matches!(operator, "and" | "or") {
                self.skippable(|this| this.operand(right))?;
            } else {
                self.operand(right)?;
                self.add_work(if matches!(operator, "==" | "~=") { 0 } else { SLOW_OPERATION });
            }
            self.add_height(1)?;
            self.checkpoint_value(mark)?;
        }
        Ok(())
    }

    /// Turns `a .. b .. c` into one call. The parentheses keep each operand to one value.
    fn concatenation(&mut self, mark: usize) -> Result {
        while self.symbol() == ".." {
            self.skip()?;
            self.output.push_str(", (");
            self.operand(CONCAT_PRIORITY)?;
            self.output.push(')');
        }
        self.add_height(1)?;
        self.wrap(mark, CONCAT)
    }

    fn unary(&mut self) -> Result<Form> {
        let line = self.lexer.line;
        match self.token {
            Token::Number(_) | Token::String(_) | Token::Symbol("nil" | "true" | "false") => {
                self.copy()?;
            }
            Token::Symbol(operator @ ("not" | "-" | "#")) => {
                self.copy()?;
                self.operand(UNARY_PRIORITY)?;
                self.add_work(if operator == "-" { SLOW_OPERATION } else { 0 });
            }
            Token::Symbol("...") if self.has_varargs => {
                self.add_work(SLOW_OPERATION);
                return self.copy().map(|()| Form::Call);
            }
            Token::Symbol("...") => return self.fail("cannot use '...' outside a vararg function"),
            Token::Symbol("{") => self.table()?,
            Token::Symbol("function") => {
                self.copy()?;
                self.function_body(line)?;
            }
            _ => return self.suffixed(),
        }
        Ok(Form::Value)
    }

    /// A name or a parenthesis, with any fields, indices and calls that follow.
    pub fn suffixed(&mut self) -> Result<Form> {
        let mut form = match self.token {
            Token::Name(_) => self.copy().map(|()| Form::Variable)?,
            Token::Symbol("(") => {
                let line = self.lexer.line;
                self.copy()?;
                self.expression()?;
                self.close(")", "(", line).map(|()| Form::Value)?
            }
            _ => return self.fail("unexpected symbol"),
        };
        loop {
            form = match self.token {
                Token::Symbol(".") => {
                    self.copy()?;
                    self.name().map(|()| Form::Variable)?
                }
                Token::Symbol("[") => self.index().map(|()| Form::Variable)?,
                Token::Symbol(":") => {
                    self.copy()?;
                    self.name()?;
                    self.arguments().map(|()| Form::Call)?
                }
                Token::Symbol("(" | "{") | Token::String(_) => {
                    self.arguments().map(|()| Form::Call)?
                }
                _ => return Ok(form),
            };
            self.add_height(1)?;
        }
    }

    fn index(&mut self) -> Result {
        self.copy()?;
        self.expression()?;
        self.expect("]")
    }

    fn arguments(&mut self) -> Result {
        let line = self.lexer.line;
        match self.token {
            Token::String(_) => self.copy()?,
            Token::Symbol("{") => self.table()?,
            Token::Symbol("(") if line != self.previous_line => {
                return self.fail("ambiguous syntax (function call x new statement)");
            }
            Token::Symbol("(") => {
                self.copy()?;
                if self.symbol() != ")" {
                    self.expressions()?;
                }
                self.close(")", "(", line)?;
            }
            _ => return self.fail("function arguments expected"),
        }
        self.note_call();
        Ok(())
    }

    fn table(&mut self) -> Result {
        let line = self.lexer.line;
        self.copy()?;
        while self.symbol() != "}" {
            if self.symbol() == "[" {
                self.index()?;
                self.expect("=")?;
            } else if matches!(self.token, Token::Name(_))
                && self.lexer.clone().next()? == Token::Symbol("=")
            {
                self.copy()?;
                self.copy()?;
            }
            self.expression()?;
            if !self.accept(",")? && !self.accept(";")? {
                break;
            }
        }
        self.close("}", "{", line)
    }
}
