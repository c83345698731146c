//! A Pratt parser that reads as mathematics does: `-x^2` is negative and `2^3^2` is 512.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::function::Function;
use super::lexer::{Token, continues_name, starts_name, tokens};
use super::{Beyond, DERIVATIVES, Expr, Field, Input, Names, Op, SyntaxError, Tabulated, Variable};
use crate::formats::text::closest;

const DEEPEST: usize = 200;
const LONGEST: usize = 100_000;

const VARIABLES: [(&str, Variable); 4] = [
    ("x", Variable::Coordinate(0)),
    ("y", Variable::Coordinate(1)),
    ("z", Variable::Coordinate(2)),
    ("t", Variable::Time),
];

/// How tightly operators bind.
const COMPARISON: u8 = 3;
const PREFIX: u8 = 6;
const POWER: u8 = 7;

/// The names that an expression may use.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub constants: Arc<BTreeMap<String, f64>>,
    pub fields: Arc<BTreeMap<String, Arc<Field>>>,
    pub tables: Arc<BTreeMap<String, Arc<Tabulated>>>,
    /// The t at which a run starts. An expression is given the time since then.
    pub start: f64,
    pub variables: Vec<Variable>,
    /// They may be used only where u is among the variables.
    pub unknowns: Names,
}

impl Scope {
    pub fn defines(&self, name: &str) -> bool {
        self.constants.contains_key(name)
            || self.fields.contains_key(name)
            || self.tables.contains_key(name)
            || self.unknowns.number(name).is_some()
    }

    pub fn with_u(&self) -> Self {
        Self { variables: [&self.variables[..], &[Variable::Solution]].concat(), ..self.clone() }
    }
}

/// Whether the language has a meaning for `name`, or cannot read it as a name.
pub fn is_reserved(name: &str) -> bool {
    let readable = name.starts_with(starts_name) && name.chars().all(continues_name);
    !readable || ["x", "y", "z", "t", "u", "pi"].contains(&name) || function_named(name).is_some()
}

fn function_named(name: &str) -> Option<Function> {
    Function::ALL.iter().copied().find(|function| function.name() == name)
}

fn infix(symbol: &str) -> Option<(Function, u8)> {
    Some(match symbol {
        "||" => (Function::Or, 1),
        "&&" => (Function::And, 2),
        "<" => (Function::Less, COMPARISON),
        "<=" => (Function::LessOrEqual, COMPARISON),
        ">" => (Function::Greater, COMPARISON),
        ">=" => (Function::GreaterOrEqual, COMPARISON),
        "==" => (Function::Equal, COMPARISON),
        "!=" => (Function::Unequal, COMPARISON),
        "+" => (Function::Add, 4),
        "-" => (Function::Subtract, 4),
        "*" => (Function::Multiply, 5),
        "/" => (Function::Divide, 5),
        "^" | "**" => (Function::Power, POWER),
        _ => return None,
    })
}

impl Expr {
    pub fn parse(text: &str, scope: &Scope) -> Result<Self, SyntaxError> {
        if text.len() > LONGEST {
            let message = format!("the expression is {} bytes long, and the limit is {LONGEST}", text.len());
            return Err(SyntaxError {
                message,
                remedy: "give measured data as a [table] or a [field]".into(),
                span: 0..text.len(),
            });
        }
        let mut parser = Parser { tokens: tokens(text)?, next: 0, scope, expr: Self::default() };
        parser.expression(0, 0)?;
        match parser.peek() {
            Token::End => Ok(parser.expr),
            Token::Symbol(")") => Err(parser.error("this `)` closes nothing", "remove it, or add a `(`")),
            Token::Symbol(",") => Err(parser.error("a comma stands outside a function", "write decimals with a point")),
            _ => Err(parser.missing_operator()),
        }
    }

    /// `text` with no white space, and one spelling for each number and operator.
    pub fn canonical(text: &str) -> String {
        let spelt = |(token, _)| match token {
            Token::Number(value) => format!("{value:?}"),
            Token::Symbol("**") => "^".to_owned(),
            Token::Name(word) | Token::Symbol(word) => word.to_owned(),
            Token::End => String::new(),
        };
        tokens(text).map_or_else(|_| text.to_owned(), |tokens| tokens.into_iter().map(spelt).collect())
    }

    /// The names in `text`, as far as it can be read.
    pub fn names(text: &str) -> Vec<&str> {
        let tokens = tokens(text).unwrap_or_default().into_iter();
        tokens.filter_map(|(token, _)| if let Token::Name(name) = token { Some(name) } else { None }).collect()
    }
}

struct Parser<'a> {
    tokens: Vec<(Token<'a>, Range<usize>)>,
    next: usize,
    scope: &'a Scope,
    expr: Expr,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.next].0
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = self.peek() == Token::Symbol(symbol);
        self.next += usize::from(found);
        found
    }

    fn error(&self, message: impl Into<String>, remedy: impl Into<String>) -> SyntaxError {
        self.error_at(self.next, message, remedy)
    }

    fn error_at(&self, token: usize, message: impl Into<String>, remedy: impl Into<String>) -> SyntaxError {
        SyntaxError { message: message.into(), remedy: remedy.into(), span: self.tokens[token].1.clone() }
    }

    fn missing_operator(&self) -> SyntaxError {
        let remedy = match self.peek() {
            Token::Name("and") => "write `&&`",
            Token::Name("or") => "write `||`",
            _ => "write a product with `*`, as in 2*x",
        };
        self.error("an operator is missing before this", remedy)
    }

    /// Reads an operand and every operator that binds at least as tightly as `loosest`.
    fn expression(&mut self, loosest: u8, depth: usize) -> Result<(), SyntaxError> {
        if depth > DEEPEST {
            return Err(self.error(format!("the expression nests more than {DEEPEST} deep"), "write it more simply"));
        }
        self.operand(depth)?;
        let mut compared = false;
        while let Token::Symbol(symbol) = self.peek()
            && let Some((function, binding)) = infix(symbol).filter(|&(_, binding)| binding >= loosest)
        {
            if compared && binding == COMPARISON {
                return Err(self.error("comparisons do not chain", "write a < x && x < b"));
            }
            compared = binding == COMPARISON;
            self.next += 1;
            self.expression(if binding == POWER { POWER } else { binding + 1 }, depth + 1)?;
            self.expr.push(Op::Call(function));
        }
        Ok(())
    }

    fn operand(&mut self, depth: usize) -> Result<(), SyntaxError> {
        let (token, at) = (self.peek(), self.next);
        self.next += 1;
        match token {
            Token::Number(value) => self.expr.push(Op::Number(value)),
            Token::Name(name) if self.take("(") => self.call(name, at, depth)?,
            Token::Name(name) if let Some(field) = self.scope.fields.get(name) => {
                self.expr.push(Op::Field(self.expr.fields.len()));
                self.expr.fields.push(field.clone());
            }
            Token::Name(name) => {
                let op = self.value_of(name, at)?;
                self.expr.push(op);
                if op == Op::Variable(Variable::Time) && self.scope.start != 0.0 {
                    self.apply(Function::Add, self.scope.start);
                }
            }
            Token::Symbol("(") => {
                self.expression(0, depth + 1)?;
                self.close(at)?;
            }
            Token::Symbol(sign @ ("+" | "-" | "!")) => {
                self.expression(PREFIX, depth + 1)?;
                if sign != "+" {
                    self.expr.push(Op::Call(if sign == "-" { Function::Negate } else { Function::Not }));
                }
            }
            _ => return Err(self.error_at(at, "a value is missing here", "add a number, a name or a bracket")),
        }
        Ok(())
    }

    fn close(&mut self, opening: usize) -> Result<(), SyntaxError> {
        match self.peek() {
            _ if self.take(")") => Ok(()),
            Token::End | Token::Symbol(",") => Err(self.error_at(opening, "this `(` is never closed", "add a `)`")),
            _ => Err(self.missing_operator()),
        }
    }

    /// After the bracket of `dx(`, which stands `at` this token.
    fn derivative(&mut self, axis: usize, at: usize) -> Result<(), SyntaxError> {
        let (Scope { variables, unknowns, .. }, name) = (self.scope, DERIVATIVES[axis]);
        if !variables.contains(&Variable::Solution) {
            return Err(self.error_at(at, "this value cannot depend on an unknown", format!("remove {name}(…)")));
        }
        if !variables.contains(&Variable::Coordinate(axis)) {
            return Err(self.error_at(at, "the domain has no such axis", format!("remove {name}(…)")));
        }
        let unknown = if let Token::Name(unknown) = self.peek() { unknowns.number(unknown) } else { None };
        let remedy = || format!("write {name}({}); the unknowns are {}", unknowns.own(), unknowns.all.join(", "));
        let Some(unknown) = unknown.filter(|_| self.tokens[self.next + 1].0 == Token::Symbol(")")) else {
            return Err(self.error(format!("`{name}` takes the name of an unknown, and nothing else"), remedy()));
        };
        self.next += 2;
        self.expr.push(Op::Variable(Variable::Input(Input::derivative(unknown, axis))));
        Ok(())
    }

    /// Makes the last value the first operand of a `function`, and `number` the second.
    fn apply(&mut self, function: Function, number: f64) {
        self.expr.push(Op::Number(number));
        self.expr.push(Op::Call(function));
    }

    /// After the bracket of a call to a table, which stands `at` this token.
    fn look_up(&mut self, name: &str, table: &Arc<Tabulated>, at: usize, depth: usize) -> Result<(), SyntaxError> {
        self.expression(0, depth + 1)?;
        if self.peek() == Token::Symbol(",") {
            return Err(self.error_at(at, "a table takes one argument", format!("write {name}(t) or {name}(u)")));
        }
        if table.beyond == Beyond::Repeat {
            self.apply(Function::Subtract, table.span().low);
            self.apply(Function::Mod, table.span().width());
            self.apply(Function::Add, table.span().low);
        }
        self.expr.tables.push(table.clone());
        self.expr.push(Op::Table(self.expr.tables.len() - 1));
        self.close(at + 1)
    }

    fn call(&mut self, name: &str, at: usize, depth: usize) -> Result<(), SyntaxError> {
        if let Some(table) = self.scope.tables.get(name) {
            return self.look_up(name, table, at, depth);
        }
        if let Some(axis) = DERIVATIVES.iter().position(|&known| known == name).filter(|_| !self.scope.defines(name)) {
            return self.derivative(axis, at);
        }
        let function = function_named(name).ok_or_else(|| self.unknown_function(name, at))?;
        let variadic = matches!(function, Function::Min | Function::Max | Function::Hypot);
        let mut count = 0;
        while count == 0 || self.take(",") {
            self.expression(0, depth + 1)?;
            count += 1;
            if variadic && count > 1 {
                self.expr.push(Op::Call(function));
            }
        }
        self.close(at + 1)?;
        let arity = function.arity();
        if count < arity || count > arity && !variadic {
            let message = format!("`{name}` takes {arity} argument{}, not {count}", if arity > 1 { "s" } else { "" });
            return Err(self.error_at(at, message, format!("write {name}({})", ["a", "b", "c"][..arity].join(", "))));
        }
        if !variadic {
            self.expr.push(Op::Call(function));
        }
        Ok(())
    }

    fn unknown_function(&self, name: &str, at: usize) -> SyntaxError {
        let functions = Function::ALL.iter().map(|function| function.name()).filter(|name| !name.is_empty());
        let known: Vec<&str> =
            self.scope.tables.keys().map(String::as_str).chain(functions.map(|name| -> &str { name })).collect();
        let remedy = match if name == "ln" { Some("log") } else { closest(name, known.iter().copied()) } {
            _ if self.value_of(name, at).is_ok() => format!("for a product, write {name}*(…)"),
            Some(meant) => format!("did you mean `{meant}`?"),
            None => format!("the functions are {}", known.join(" ")),
        };
        self.error_at(at, format!("there is no function `{name}`"), remedy)
    }

    fn value_of(&self, name: &str, at: usize) -> Result<Op, SyntaxError> {
        if let Some(&value) = self.scope.constants.get(name) {
            return Ok(Op::Number(value));
        }
        let variables = VARIABLES.iter().filter(|(_, variable)| self.scope.variables.contains(variable));
        let variables = variables.map(|&(name, variable)| (name, Op::Variable(variable)));
        let Names { all, own } = &self.scope.unknowns;
        let unknown =
            |number: usize| if number == *own { Variable::Solution } else { Variable::Input(Input::value(number)) };
        let unknowns = all.iter().enumerate().filter(|_| self.scope.variables.contains(&Variable::Solution));
        let unknowns = unknowns.map(|(number, name)| (name.as_str(), Op::Variable(unknown(number))));
        let known = variables.chain(unknowns).chain([("pi", Op::Number(std::f64::consts::PI))]);
        if let Some((_, op)) = known.clone().find(|&(known, _)| known == name) {
            return Ok(op);
        }
        let names: Vec<_> = known
            .map(|(name, _)| name)
            .chain(self.scope.constants.keys().chain(self.scope.fields.keys()).map(String::as_str))
            .collect();
        let remedy = match closest(name, names.iter().copied()) {
            _ if name != "u" && self.scope.unknowns.number(name).is_some() => {
                format!("this value can depend on no unknown, but only on {:.300}", names.join(", "))
            }
            _ if self.scope.tables.contains_key(name) => format!("give the table its argument, as in {name}(t)"),
            Some(meant) => format!("did you mean `{meant}`?"),
            None if function_named(name).is_some() => format!("give the function its argument: {name}(…)"),
            None if is_reserved(name) => format!("this value can depend only on {:.300}", names.join(", ")),
            None => format!("define it under [constants], or use one of {:.300}", names.join(", ")),
        };
        Err(self.error_at(at, format!("`{name}` is not known here"), remedy))
    }
}
