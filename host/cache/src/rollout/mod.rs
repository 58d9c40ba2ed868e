//! Changing a policy without fear: asking what it would do, trying it beside the live one, and
//! applying it to the entries that exist.

mod explain;
mod reevaluate;
mod shadow;

pub use explain::{Explanation, SetBy, Verdict, Verdicts};
pub use reevaluate::{Reevaluation, ReevaluationCounts};
pub use shadow::{Shadow, ShadowEstimate, ShadowExample, ShadowOccasion, ShadowReport};
