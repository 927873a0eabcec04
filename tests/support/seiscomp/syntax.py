"""A configuration file that uses all of the host's syntax. The real host's own parser is held to the same values."""

SYNTAX = r"""
plain = one two   # blanks go
quoted = "one # two", "a,b" , c
list = ${plain}, ${absent}, \
       three
list = ${list}, four
escaped = a\,b\ c"\n"
empty = ""
outer {
    inner {
        deep = 1
    }
    include more.cfg
}
gone = 1
del gone
"""
VALUES = {
    "plain": ["onetwo"],
    "quoted": ["one # two", "a,b", "c"],
    "list": ["onetwo", "three", "four"],
    "escaped": ["a,b c\\n"],
    "empty": [""],
    "outer.inner.deep": ["1"],
    "outer.included": ["7"],
}
