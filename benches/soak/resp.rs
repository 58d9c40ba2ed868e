//! A Redis client on one connection. No argument holds a space, so a command is one string.

use std::io::{BufReader, Write};

use anyhow::{Result, bail, ensure};

use crate::run::{Run, Socket, open, read_line};

pub struct Resp(BufReader<Box<dyn Socket>>);

#[derive(Debug, PartialEq)]
pub enum Reply {
    Ok,
    Number(u64),
    Value(Option<String>),
}

impl Resp {
    pub fn connect(run: &Run, db: u16) -> Result<Self> {
        Resp::over(Box::new(open(run.resp)?), db)
    }

    pub fn over(socket: Box<dyn Socket>, db: u16) -> Result<Self> {
        let mut client = Resp(BufReader::new(socket));
        client.expect(&format!("SELECT {db}"), &Reply::Ok)?;
        Ok(client)
    }

    pub fn expect(&mut self, command: &str, expected: &Reply) -> Result<()> {
        self.send([command])?;
        let reply = self.reply()?;
        ensure!(reply == *expected, "{command} got {reply:?}, not {expected:?}");
        Ok(())
    }

    pub fn send(&mut self, commands: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        let pipeline = String::from_iter(commands.into_iter().map(|it| encode(it.as_ref())));
        Ok(self.0.get_mut().write_all(pipeline.as_bytes())?)
    }

    /// Leaves with the end of a command unsent.
    pub fn abandon(mut self, command: &str) -> Result<()> {
        let command = encode(command);
        Ok(self.0.get_mut().write_all(&command.as_bytes()[..command.len() - 3])?)
    }

    pub fn reply(&mut self) -> Result<Reply> {
        let line = read_line(&mut self.0)?;
        Ok(match line.split_at_checked(1) {
            Some(("+", "OK")) => Reply::Ok,
            Some((":", number)) => Reply::Number(number.parse()?),
            Some(("$", "-1")) => Reply::Value(None),
            Some(("$", length)) => {
                let value = read_line(&mut self.0)?;
                ensure!(length.parse() == Ok(value.len()), "{value} is not {length} bytes long");
                Reply::Value(Some(value))
            }
            _ => bail!("unexpected reply: {line}"),
        })
    }
}

fn encode(command: &str) -> String {
    let words = Vec::from_iter(command.split(' ').map(|it| format!("${}\r\n{it}\r\n", it.len())));
    format!("*{}\r\n{}", words.len(), words.concat())
}
