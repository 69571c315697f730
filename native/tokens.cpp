#include "tokens.hpp"

#include <charconv>
#include <optional>
#include <unordered_map>

namespace markovia {
namespace {

bool is_blank(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool ends_token(char c) { return is_blank(c) || c == ':' || c == '#' || c == '*'; }

std::optional<double> parse_unsigned(std::string_view text) {
  if (text.empty() || !(is_digit(text[0]) || text[0] == '.')) return std::nullopt;
  double value = 0;
  const char* const end = std::to_address(text.end());
  const auto result = std::from_chars(std::to_address(text.begin()), end, value);
  if (result.ptr != end) return std::nullopt;
  const bool underflow = text.find("e-") != text.npos || text.find("E-") != text.npos;
  if (result.ec == std::errc() || underflow) return value;
  return std::nullopt;
}

}  // namespace

Tokens tokenise(std::string_view text) {
  Tokens tokens;
  std::unordered_map<std::string_view, std::size_t> known;
  std::int32_t line = 1;
  std::uint8_t colon = 0;
  const auto emit = [&](int flags, double value) {
    tokens.flags.push_back(flags | colon);
    tokens.values.push_back(value);
    tokens.lines.push_back(line);
    colon = 0;
  };
  const auto emit_word = [&](std::string_view word) {
    const auto [place, is_new] = known.try_emplace(word, tokens.words.size());
    if (is_new) tokens.words.push_back(word);
    emit(0, static_cast<double>(place->second));
  };
  const auto token_end = [&](std::size_t at) {
    while (at < text.size() && !ends_token(text[at])) ++at;
    return at;
  };

  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    if (c == '#') {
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
      while (digits < text.size() && is_blank(text[digits]) && text[digits] != '\n') ++digits;
      const std::string_view body = text.substr(digits, token_end(digits) - digits);
      if (const auto number = parse_unsigned(body)) {
        const bool whole = !has_sign && body.find_first_not_of("0123456789") == body.npos;
        emit(whole ? kNumber | kInteger : kNumber, c == '-' ? -*number : *number);
        at = digits + body.size();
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
