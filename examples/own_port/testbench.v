// Feeds a junction the vectors in +vectors=DIR, and writes its outputs to +actual=DIR. Compile it with -I DIR.
module testbench;
  `include "port.vh"
  localparam BYTES = HEADER_BYTES + PAYLOAD_BYTES;
  localparam WORDS = (BYTES + 7) / 8;

  reg clk = 0, reset = 1;
  reg [64*INPUTS-1:0] in = 0;
  wire [64*OUTPUTS-1:0] out;
  junction #(INPUTS, OUTPUTS, HEADER_BYTES, PAYLOAD_BYTES, FIRST_ROUND, INPUT_LINES, OUTPUT_LINES, SUMS) under_test (clk, reset, in, out);

  // $readmemh puts a frame's first byte in the highest bits.
  reg [8*BYTES-1:0] frames[0:INPUTS*ROUNDS-1];
  reg [8*1024-1:0] vectors, actual, path;
  reg [64*INPUTS-1:0] next;
  integer files[0:OUTPUTS-1];
  integer round, word, arm, at;

  task tick;
    begin
      #1 clk = 1;
      #1 clk = 0;
    end
  endtask

  initial begin
    if (!$value$plusargs("vectors=%s", vectors) || !$value$plusargs("actual=%s", actual))
      $fatal(1, "give +vectors=DIR and +actual=DIR");
    for (arm = 0; arm < INPUTS; arm = arm + 1) begin
      $sformat(path, "%0s/in-%0d.hex", vectors, arm);
      $readmemh(path, frames, arm * ROUNDS, arm * ROUNDS + ROUNDS - 1);
    end
    for (arm = 0; arm < OUTPUTS; arm = arm + 1) begin
      $sformat(path, "%0s/out-%0d.hex", actual, arm);
      files[arm] = $fopen(path, "w");
      if (files[arm] == 0) $fatal(1, "cannot write %0s; make its folder first", path);
    end

    tick;
    reset = 0;
    // The outputs are a round behind, so one more round goes in, with no frames.
    for (round = 0; round <= ROUNDS; round = round + 1)
      for (word = 0; word < WORDS; word = word + 1) begin
        next = 0;
        for (arm = 0; arm < INPUTS && round < ROUNDS; arm = arm + 1)
          for (at = 8 * word; at < 8 * word + 8 && at < BYTES; at = at + 1)
            next[64*arm+8*(at%8)+:8] = frames[arm*ROUNDS+round][8*(BYTES-1-at)+:8];
        in = next;
        tick;
        for (arm = 0; arm < OUTPUTS && round > 0; arm = arm + 1) begin
          for (at = 8 * word; at < 8 * word + 8 && at < BYTES; at = at + 1) $fwrite(files[arm], "%h", out[64*arm+8*(at%8)+:8]);
          if (word == WORDS - 1) $fwrite(files[arm], "\n");
        end
      end
    for (arm = 0; arm < OUTPUTS; arm = arm + 1) $fclose(files[arm]);
    $finish;
  end
endmodule
