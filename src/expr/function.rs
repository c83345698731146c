//! The operators and functions. A value that is not a number stays one, so that it is reported.

use super::elementary::{self, exp, is_small_integer, ln, tanh};

/// Defines [`Function`] from rows of `Variant "name" arity => value`.
macro_rules! functions {
    (|$a:ident, $b:ident, $c:ident| $($variant:ident $name:literal $arity:literal => $value:expr,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Function {
            $($variant),+
        }

        impl Function {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            /// Empty for an operator.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }

            #[inline(always)]
            pub fn arity(self) -> usize {
                match self {
                    $(Self::$variant => $arity),+
                }
            }

            /// The arguments go on in registers: read back from an array, they would stall the processor.
            #[inline(always)]
            pub fn apply(self, [a, b, c]: [f64; 3]) -> f64 {
                self.of(a, b, c)
            }

            #[inline]
            fn of(self, $a: f64, $b: f64, $c: f64) -> f64 {
                match self {
                    $(Self::$variant => $value),+
                }
            }

            /// In a loop that the compiler can vectorise, unless the function has branches or calls.
            #[inline(always)]
            fn apply_each(self, [first, second, third]: [&[f64]; 3], results: &mut [f64]) {
                match self {
                    $(Self::$variant => {
                        for (((result, &$a), &$b), &$c) in results.iter_mut().zip(first).zip(second).zip(third) {
                            let _ = ($b, $c);
                            *result = $value;
                        }
                    })+
                }
            }
        }
    };
}

functions! { |a, b, c|
    Negate "" 1 => -a,
    Add "" 2 => a + b,
    Subtract "" 2 => a - b,
    Multiply "" 2 => a * b,
    Divide "" 2 => a / b,
    Power "" 2 => if is_small_integer(b) { elementary::power(a, b) } else { defined(a, b, a.powf(b)) },
    Square "" 1 => a * a,
    Less "" 2 => defined(a, b, truth(a < b)),
    LessOrEqual "" 2 => defined(a, b, truth(a <= b)),
    Greater "" 2 => defined(a, b, truth(a > b)),
    GreaterOrEqual "" 2 => defined(a, b, truth(a >= b)),
    Equal "" 2 => defined(a, b, truth(a == b)),
    Unequal "" 2 => defined(a, b, truth(a != b)),
    Not "" 1 => defined(a, a, truth(a == 0.0)),
    And "" 2 => if a == 0.0 { 0.0 } else { defined(a, b, truth(b != 0.0)) },
    Or "" 2 => if a == 0.0 { defined(b, b, truth(b != 0.0)) } else { defined(a, a, 1.0) },
    If "if" 3 => defined(a, a, if a != 0.0 { b } else { c }),
    Sin "sin" 1 => if elementary::is_reducible(a) { elementary::sine(a, 0) } else { a.sin() },
    Cos "cos" 1 => if elementary::is_reducible(a) { elementary::sine(a, 1) } else { a.cos() },
    Tan "tan" 1 => a.tan(),
    Asin "asin" 1 => a.asin(),
    Acos "acos" 1 => a.acos(),
    Atan "atan" 1 => a.atan(),
    Atan2 "atan2" 2 => a.atan2(b),
    Sinh "sinh" 1 => a.sinh(),
    Cosh "cosh" 1 => a.cosh(),
    Tanh "tanh" 1 => tanh(a),
    Exp "exp" 1 => exp(a),
    Log "log" 1 => ln(a),
    Log10 "log10" 1 => a.log10(),
    Sqrt "sqrt" 1 => a.sqrt(),
    Abs "abs" 1 => a.abs(),
    Floor "floor" 1 => a.floor(),
    Ceil "ceil" 1 => a.ceil(),
    Mod "mod" 2 => a - b * (a / b).floor(),
    Min "min" 2 => defined(a, b, if a < b { a } else { b }),
    Max "max" 2 => defined(a, b, if a > b { a } else { b }),
    Hypot "hypot" 2 => hypot(a, b),
    Erf "erf" 1 => libm::erf(a),
    Erfc "erfc" 1 => libm::erfc(a),
}

impl Function {
    /// At many points, with the very results of `apply`.
    #[inline(always)]
    pub fn apply_all(self, arguments @ [first, second, _]: [&[f64]; 3], results: &mut [f64]) {
        match self {
            Self::Sin | Self::Cos if all(&first[..results.len()], elementary::is_reducible) => {
                for (result, &a) in results.iter_mut().zip(first) {
                    *result = elementary::sine(a, u64::from(self == Self::Cos));
                }
            }
            Self::Power if all(&second[..results.len()], is_small_integer) => {
                for ((result, &a), &b) in results.iter_mut().zip(first).zip(second) {
                    *result = elementary::power(a, b);
                }
            }
            _ => self.apply_each(arguments, results),
        }
    }
}

/// Without a branch.
#[inline(always)]
fn all(values: &[f64], holds: impl Fn(f64) -> bool) -> bool {
    let mut all = true;
    for &value in values {
        all &= holds(value);
    }
    all
}

#[inline(always)]
fn truth(holds: bool) -> f64 {
    if holds { 1.0 } else { 0.0 }
}

#[inline(always)]
fn defined(a: f64, b: f64, value: f64) -> f64 {
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

/// Without branches, and scaled by a power of two where the squares would leave the range.
#[inline(always)]
pub(super) fn hypot(a: f64, b: f64) -> f64 {
    const LARGE: f64 = f64::from_bits((1023 + 600) << 52);
    let size = a.abs() + b.abs();
    let (down, up) = match (size > 1e150, size < 1e-150) {
        (true, _) => (1.0 / LARGE, LARGE),
        (_, true) => (LARGE, 1.0 / LARGE),
        _ => (1.0, 1.0),
    };
    let (a, b) = (a * down, b * down);
    (a * a + b * b).sqrt() * up
}
