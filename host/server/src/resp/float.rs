//! The numbers of `INCRBYFLOAT`. Redis computes in x86's 80-bit floats and prints 17 decimals, so
//! there 0.1 + 0.2 is 0.3. With `f64`, counters would differ in their last digits.

use rustc_apfloat::ieee::X87DoubleExtended;
use rustc_apfloat::{Float, Round, Status};

use super::{Refusal, Result};

const MAX_LEN: usize = 5 * 1024 - 1;
const DECIMALS: usize = 17;

#[derive(Clone, Copy)]
pub struct Number(X87DoubleExtended);

impl Number {
    pub fn parse(text: &[u8]) -> Result<Self> {
        let read = || {
            let mut text = str::from_utf8(text)
                .ok()
                .filter(|text| text.len() <= MAX_LEN)?
                .to_ascii_lowercase();
            let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
            if ["inf", "infinity"].contains(&unsigned) {
                return Some(X87DoubleExtended::INFINITY);
            }
            if unsigned.starts_with("0x") {
                text += if text.contains('p') { "" } else { "p0" };
            } else {
                // This checks the spelling, of which the wide parser allows more than C does.
                text.parse::<f64>().ok().filter(|number| !number.is_nan())?;
            }
            let read = X87DoubleExtended::from_str_r(&text, Round::NearestTiesToEven).ok()?;
            let is_lost = read.status.contains(Status::UNDERFLOW) && read.value.is_zero();
            (read.value.is_finite() && !is_lost).then_some(read.value)
        };
        read().map(Number).ok_or(Refusal::new("ERR value is not a valid float"))
    }

    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The sum, without an exponent or trailing zeros.
    pub fn add_to_text(self, other: Number) -> Result<String> {
        let sum = (self.0 + other.0).value;
        if !sum.is_finite() {
            return Err(Refusal::new("ERR increment would produce NaN or Infinity"));
        }
        let bits = sum.to_bits();
        let (significand, exponent) = (bits as u64, ((bits >> 64) as i32 & 0x7FFF) - 16383 - 63);
        let digits = match u32::try_from(exponent) {
            Ok(doublings) => whole(significand, doublings),
            Err(_) => fractional(significand, exponent.unsigned_abs()),
        };
        Ok(if sum.is_negative() && digits != "0" { format!("-{digits}") } else { digits })
    }
}

/// `significand / 2^halvings`, rounded half to even at the last decimal.
fn fractional(significand: u64, halvings: u32) -> String {
    const ONE: u128 = 10u128.pow(DECIMALS as u32);
    let (exact, halvings) = (u128::from(significand) * ONE, halvings.min(126));
    let is_odd = exact >> halvings & 1;
    let rounded = (exact + (1 << (halvings - 1)) - 1 + is_odd) >> halvings;
    let text = format!("{}.{:0DECIMALS$}", rounded / ONE, rounded % ONE);
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// `significand * 2^doublings`, which can have thousands of digits.
fn whole(significand: u64, mut doublings: u32) -> String {
    const BASE: u128 = 10u128.pow(20);
    let mut groups = vec![u128::from(significand)];
    while doublings > 0 {
        let (shift, mut carry) = (doublings.min(32), 0);
        for group in &mut groups {
            let shifted = (*group << shift) + carry;
            (*group, carry) = (shifted % BASE, shifted / BASE);
        }
        groups.extend((carry > 0).then_some(carry));
        doublings -= shift;
    }
    let padded: Vec<String> = groups.iter().rev().map(|group| format!("{group:020}")).collect();
    padded.concat().trim_start_matches('0').to_owned()
}
