// A junction of any number of arms, which takes a 64-bit word from each input in each cycle.
//
// The frames of a round start together, with their first byte in the lowest bits. One that did not come is all zeros.
// Only a frame's last word shows whether it is intact, so each is stored, and summed while the next comes in.
module junction #(
    parameter INPUTS = 3,
    parameter OUTPUTS = 3,
    parameter HEADER_BYTES = 48,
    parameter PAYLOAD_BYTES = 64,
    parameter [63:0] FIRST_ROUND = 0,
    parameter [32*INPUTS-1:0] INPUT_LINES = 0,
    parameter [32*OUTPUTS-1:0] OUTPUT_LINES = 0,
    // Bit o*INPUTS+i says that output o sums input i.
    parameter [INPUTS*OUTPUTS-1:0] SUMS = 0
) (
    input wire clk,
    input wire reset,
    input wire [64*INPUTS-1:0] in,
    // It is one frame and one cycle behind the inputs.
    output reg [64*OUTPUTS-1:0] out
);
  localparam HEADER_WORDS = HEADER_BYTES / 8;
  localparam CRC_WORD = HEADER_WORDS - 1;
  localparam LAST_WORD = HEADER_WORDS + (PAYLOAD_BYTES - 1) / 8;
  localparam LAST_BYTES = (PAYLOAD_BYTES - 1) % 8 + 1;
  localparam [7:0] MARK_WORDS = HEADER_WORDS - 5;
  // "ox", version 1, and W.
  localparam [31:0] START = {MARK_WORDS, 8'd1, "x", "o"};

  // The linear CRC-32C, carried on over the first so many bytes of a word.
  function [31:0] crc_over(input [31:0] crc, input [63:0] data, input [3:0] bytes);
    integer place;
    begin
      crc_over = crc;
      for (place = 0; place < 64; place = place + 1)
        if (place < 8 * bytes) crc_over = (crc_over >> 1) ^ (crc_over[0] ^ data[place] ? 32'h82f63b78 : 32'h0);
    end
  endfunction

  // The place in its frame of the word that is coming in, and that frame's round.
  reg [15:0] word;
  reg [63:0] round;
  always @(posedge clk)
    if (reset) {round, word} <= {FIRST_ROUND, 16'd0};
    else if (word == LAST_WORD) {round, word} <= {round + 64'd1, 16'd0};
    else word <= word + 16'd1;

  // This word of each input's last frame, or zero if that was not intact.
  wire [64*INPUTS-1:0] terms;

  genvar i, o;
  generate
    for (i = 0; i < INPUTS; i = i + 1) begin : inputs
      reg [63:0] stored[0:LAST_WORD];
      reg [31:0] crc, payload_crc;
      reg sound_so_far, intact;

      wire [63:0] data = in[64*i+:64];
      wire [31:0] crc_next = crc_over(word == 0 || word == HEADER_WORDS ? 32'd0 : crc, data, word == LAST_WORD ? LAST_BYTES : 8);
      wire sound = word == 0 ? data == {INPUT_LINES[32*i+:32], START}
                 : word == 1 ? data == round
                 : word == CRC_WORD ? data == {32'd0, crc}
                 : word == LAST_WORD ? crc_next == payload_crc
                 : 1'b1;

      always @(posedge clk) begin
        stored[word] <= data;
        crc <= crc_next;
        if (word == 3) payload_crc <= data[63:32];
        sound_so_far <= sound && (word == 0 || sound_so_far);
        if (reset) intact <= 1'b0;
        else if (word == LAST_WORD) intact <= sound && sound_so_far;
      end
      assign terms[64*i+:64] = intact ? stored[word] : 64'd0;
    end

    for (o = 0; o < OUTPUTS; o = o + 1) begin : outputs
      reg [63:0] sum;
      reg [31:0] crc;
      integer term;
      always @* begin
        sum = 64'd0;
        for (term = 0; term < INPUTS; term = term + 1)
          if (SUMS[o*INPUTS+term]) sum = sum ^ terms[64*term+:64];
      end

      // The line, the round and the header's CRC are written anew. All else is coded.
      wire [63:0] data = word == 0 ? {OUTPUT_LINES[32*o+:32], START}
                       : word == 1 ? round - 64'd1
                       : word == CRC_WORD ? {32'd0, crc}
                       : sum;
      always @(posedge clk) begin
        crc <= crc_over(word == 0 ? 32'd0 : crc, data, 8);
        out[64*o+:64] <= data;
      end
    end
  endgenerate
endmodule
