#include "tokens.hpp"

#include <array>
#include <charconv>
#include <optional>
#include <unordered_map>

namespace markovia {
namespace {

bool is_blank(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool ends_token(char c) { return is_blank(c) || c == ':' || c == '#' || c == '*'; }

struct Number {
  double value;
  std::size_t length;
  bool whole;
};

// Reads the token at the front of `text` if it is an unsigned number.
std::optional<Number> parse_number(std::string_view text) {
  // Up to 15 digits and their power of ten are both exact, so that one division rounds correctly.
  std::uint64_t digits = 0;
  std::uint64_t scale = 1;
  std::size_t at = 0;
  for (; at < text.size() && is_digit(text[at]); ++at) digits = digits * 10 + (text[at] - '0');
  const bool whole = at == text.size() || text[at] != '.';
  for (at += whole ? 0 : 1; at < text.size() && is_digit(text[at]); ++at, scale *= 10) {
    digits = digits * 10 + (text[at] - '0');
  }
  if (at == (whole ? 0 : 1)) return std::nullopt;
  if (at <= 15 && (at == text.size() || ends_token(text[at]))) {
    return Number{static_cast<double>(digits) / static_cast<double>(scale), at, whole};
  }
  double value = 0;
  const auto [end, error] =
      std::from_chars(std::to_address(text.begin()), std::to_address(text.end()), value);
  const std::string_view token = text.substr(0, end - text.data());
  const bool underflow = token.find('-') != token.npos;
  if (token.size() < text.size() && !ends_token(text[token.size()])) return std::nullopt;
  if (error != std::errc() && !underflow) return std::nullopt;
  return Number{value, token.size(), whole && token.size() == at};
}

}  // namespace

Tokens tokenise(std::string_view text) {
  Tokens tokens;
  std::unordered_map<std::string_view, std::size_t> known;  // Counted from 1.
  std::array<std::size_t, 256> letters{};
  tokens.flags.reserve(text.size() / 6);
  tokens.values.reserve(text.size() / 6);
  tokens.lines.reserve(text.size() / 6);
  std::int32_t line = 1;
  std::uint8_t colon = 0;
  const auto emit = [&](int flags, double value) {
    tokens.flags.push_back(flags | colon);
    tokens.values.push_back(value);
    tokens.lines.push_back(line);
    colon = 0;
  };
  const auto emit_word = [&](std::string_view word) {
    // One-letter keywords are most of the words in a large file, and are spared the hashing.
    std::size_t& number = word.size() == 1 ? letters[static_cast<unsigned char>(word[0])] : known[word];
    if (number == 0) {
      tokens.words.push_back(word);
      number = tokens.words.size();
    }
    emit(0, static_cast<double>(number - 1));
  };
  const auto token_end = [&](std::size_t at) {
    while (at < text.size() && !ends_token(text[at])) ++at;
    return at;
  };

  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    if (c == ' ') {
      ++at;
    } else if (c == '#') {
      at = text.find('\n', at);
    } else if (ends_token(c)) {
      if (c == '\n') ++line;
      if (c == ':') colon |= colon ? kStrayColon : kAfterColon;
      if (c == '*') emit(kStar, 0);
      ++at;
    } else {
      // The format lets blanks follow a sign: "- 5" is -5.
      const bool has_sign = c == '-' || c == '+';
      std::size_t digits = at + (has_sign ? 1 : 0);
      while (has_sign && digits < text.size() && is_blank(text[digits]) && text[digits] != '\n') ++digits;
      if (const auto number = parse_number(text.substr(digits))) {
        emit(number->whole && !has_sign ? kNumber | kInteger : kNumber,
             c == '-' ? -number->value : number->value);
        at = digits + number->length;
      } else {
        emit_word(text.substr(at, token_end(at) - at));
        at = token_end(at);
      }
    }
  }
  emit_word("");
  return tokens;
}

}  // namespace markovia
