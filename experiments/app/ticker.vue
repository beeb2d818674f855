<template>
  <span hidden></span>
</template>

<script>
// Asks for the next week only after the last has arrived, so that requests never queue up.
module.exports = {
  watch: {
    playing() { this.schedule(); },
    frame() { this.schedule(); },
  },
  beforeDestroy() { clearTimeout(this.timer); },
  methods: {
    schedule() {
      clearTimeout(this.timer);
      if (this.playing) this.timer = setTimeout(() => this.tick(), this.pause_ms);
    },
  },
};
</script>
