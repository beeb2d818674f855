<template>
  <span hidden></span>
</template>

<script>
// Asks for the next step only after the last has arrived, so that requests never queue up.
module.exports = {
  watch: {
    ticking() { this.schedule(); },
    frame() { this.schedule(); },
  },
  mounted() { this.schedule(); },
  beforeDestroy() { clearTimeout(this.timer); },
  methods: {
    schedule() {
      clearTimeout(this.timer);
      if (this.ticking) this.timer = setTimeout(() => this.tick(this.frame), this.pause_ms);
    },
  },
};
</script>
